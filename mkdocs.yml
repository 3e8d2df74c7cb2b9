site_name: epiweave
theme:
  name: readthedocs
  highlightjs: false
  navigation_depth: 2
extra_css: [site.css]
hooks: [docs/site_hooks.py]
exclude_docs: |
  *.py
  __pycache__/
nav:
  - index.md
  - Tutorial: tutorial.md
  - Notebooks:
      - Overview: notebooks.md
      - notebooks/01_r_in_hubei.md
      - notebooks/02_comparing_methods.md
      - notebooks/03_households.md
      - notebooks/04_late_reports.md
      - notebooks/05_flusight.md
      - notebooks/06_simlr.md
      - notebooks/07_hybrid.md
  - How to:
      - Read data: data.md
      - Estimate R: reproduction.md
      - Check a fit: checks.md
      - Choose a method: choosing-a-method.md
      - write-a-part.md
      - own-model.md
      - own-method.md
      - Nowcast: nowcasting.md
      - Backtest: backtests.md
      - submit-to-a-hub.md
      - add-a-forecaster.md
      - add-a-publisher.md
      - Use a cluster: cluster.md
  - Models:
      - ilm.md
      - ilm-parts.md
      - individuals.md
      - simlr.md
      - simlr-bayes.md
      - hybrid.md
      - ensemble.md
      - nowcast-models.md
  - Results:
      - results-ilm.md
      - results-individuals.md
      - results-forecasts.md
      - results-nowcasts.md
      - results-hybrid.md
      - benchmarks.md
      - results-data.md
  - Reference:
      - command-line.md
      - file-formats.md
      - architecture.md
      - API:
          - api/index.md
          - api/data.md
          - api/forecasters.md
          - api/backtests.md
          - api/nowcasts.md
          - api/ilm.md
          - api/methods.md
          - api/fits.md
          - api/individuals.md
          - api/simlr.md
          - api/hybrid.md
          - api/output.md
validation:
  omitted_files: warn
  anchors: warn
markdown_extensions:
  - tables
  - codehilite: {noclasses: true, guess_lang: false}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            show_root_heading: true
            heading_level: 3
            show_source: false
            show_bases: false
            inherited_members: true
            filters: ["!^_"]
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
