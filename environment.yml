# For conda and Binder: the library and its extras, as in pyproject.toml.
name: cokrige
channels:
  - conda-forge
  - nodefaults
dependencies:
  # Binder ignores a range of Pythons, so this names one.
  - python=3.12
  - autograd>=1.8
  - matplotlib-base>=3.9
  - numba>=0.61
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2.2
  - platformdirs>=4.0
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
  - netcdf4>=1.7.1
  - pyogrio>=0.10
  - pyproj>=3.7
  - rasterio>=1.4
  - shapely>=2.0.6
  - xarray>=2024.7
  # lab
  - jupyterlab>=4.2
  # sklearn
  - scikit-learn>=1.6
  - pip
  - pip:
      # This adds PyArrow too. With conda's beside netCDF4 and ArviZ, the solver runs for minutes.
      - -e .[book,geo]
