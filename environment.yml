# For conda and Binder: the library and its extras, as in pyproject.toml. Untried with conda.
name: cokrige
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - autograd>=1.8
  - matplotlib>=3.9
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pooch>=1.8
  - scipy>=1.15
  - threadpoolctl>=3.5
  - tqdm>=4.66
  # bayes
  - arviz>=0.20,<1
  - emcee>=3.1
  # cluster
  - distributed>=2024.8
  # geo
  - geopandas>=1.0
  - netcdf4>=1.7
  - rasterio>=1.4
  - xarray>=2024.7
  - pip
  - pip:
      - -e .[book]
