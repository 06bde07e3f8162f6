format: jb-book
root: index
parts:
  - caption: The conditional approach
    chapters:
      - file: conditioning
      - file: cokriging_1d
      - file: matern_interactions
      - file: special_cases
      - file: networks
      - file: temperature_pressure
      - file: direction
      - file: colorado
  - caption: Coregionalization
    chapters:
      - file: coregionalization
      - file: em_algorithm
      - file: soil
      - file: em_study
  - caption: Beyond the papers
    chapters:
      - file: robustness
      - file: jura
      - file: large_data
      - file: your_data
  - caption: The book and the papers
    chapters:
      - file: notation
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
      - file: manual/bayes
      - file: manual/files
      - file: manual/command_line
      - file: manual/gstat
      - file: manual/large_data
      - file: manual/performance
      - file: manual/api
      - file: manual/architecture
      - file: manual/chapters
