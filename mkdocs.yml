site_name: ftis
site_description: Whole failure curves of fault trees, at any rarity
strict: true
use_directory_urls: false
exclude_docs: |
  *.py
  __pycache__
theme:
  name: readthedocs
  highlightjs: false  # it would be loaded from another host
extra_css: [tables.css]
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Measures and results: results.md
      - Which method answers which model: choosing.md
  - Guides:
      - A safety loop: guide-safety-loop.md
      - A flight: guide-flight.md
      - A station blackout: guide-blackout.md
      - Three power supplies: guide-power-supply.md
      - An ageing disk array: guide-disk-array.md
      - A store of 1,200 disks: guide-disk-store.md
      - A fleet of buses: guide-bus-fleet.md
      - A wind farm: guide-wind-farm.md
      - A data centre: guide-data-centre.md
      - May the plant run on?: guide-monitor.md
      - The cheapest design: guide-optimize.md
      - Laws from your own records: guide-fit.md
      - Check and draw a model: checking.md
      - Causes and the report: causes.md
      - Batches and clusters: batches.md
      - Predict, refine and train: learning.md
      - Unknown dependence: dependence.md
      - Recovery policies and your own models: policies.md
      - Wireless networks: networks.md
      - Extremes from measurements: extremes.md
      - Sums and diffusions: tilting.md
  - Reference:
      - Gates, spares and crews: gates.md
      - Distributions: distributions.md
      - Tests and common causes: testing.md
      - Phases and delays: phases.md
      - Stocks, shifts, load and output: operations.md
      - Units, tables and what-ifs: tables.md
      - File formats: formats.md
      - Commands: cli.md
      - Python API: api.md
      - What each method takes: traits.md
      - Limits: limits.md
      - Upgrading: upgrading.md
      - Glossary: glossary.md
  - Method:
      - Importance sampling and exact answers: method.md
      - Scenarios: method-scenario.md
      - Excursions: method-excursions.md
      - Guided runs: method-guided.md
      - Splitting and the cross-check: splitting.md
      - The networks: method-learning.md
      - Benchmarks: benchmarks.md
      - Architecture: architecture.md
