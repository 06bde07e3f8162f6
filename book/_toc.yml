format: jb-book
root: index
parts:
  - caption: Start here
    chapters:
      - file: first_steps
  - caption: The conditional approach
    chapters:
      - file: conditioning
      - file: cokriging_1d
      - file: temperature_pressure
      - file: direction
      - file: colorado
  - caption: Coregionalization
    chapters:
      - file: coregionalization
      - file: em_algorithm
      - file: soil
      - file: em_study
  - caption: More on conditional models
    chapters:
      - file: matern_interactions
      - file: special_cases
      - file: networks
  - caption: Beyond the papers
    chapters:
      - file: robustness
      - file: jura
      - file: detection_limits
      - file: decisions
      - file: counts
      - file: stations
      - file: large_data
      - file: your_data
      - file: your_pair
  - caption: The book and the papers
    chapters:
      - file: notation
      - file: glossary
      - file: coverage
      - file: differences
      - file: ledger
      - file: data
      - file: bibliography
  - caption: Manual
    chapters:
      - file: manual/install
      - file: manual/rerun
      - file: manual/parameters
      - file: manual/models
      - file: manual/measurements
      - file: manual/counts
      - file: manual/target
      - file: manual/selection
      - file: manual/bayes
      - file: manual/files
      - file: manual/gis
      - file: manual/averages
      - file: manual/decisions
      - file: manual/stations
      - file: manual/figures
      - file: manual/sklearn
      - file: manual/command_line
      - file: manual/saved_fits
      - file: manual/gstat
      - file: manual/large_data
      - file: manual/performance
      - file: manual/api
      - file: manual/architecture
      - file: manual/chapters
