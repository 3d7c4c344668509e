site_name: raylens
site_description: Learned beam selection and precoding for mmWave lens arrays
use_directory_urls: false # so that site/index.html opens without a server

theme:
  name: material
  font: false # the pages load nothing from outside
  features: [navigation.sections, navigation.footer, content.code.copy]
extra:
  generator: false
extra_css: [style.css]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - toc: {permalink: true, toc_depth: 3}
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: google
            docstring_section_style: list
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_root_heading: true
            show_source: false

nav:
  - Start:
      - Overview: index.md
      - Tutorial: tutorial.md
      - Installing: install.md
      - Glossary: glossary.md
  - Guides:
      - studies.md
      - resuming.md
      - report.md
      - tracking.md
      - imperfect.md
      - fairness.md
      - wideband.md
      - planar.md
      - python.md
      - extending.md
      - rllib.md
      - cluster.md
      - cluster-jobs.md
      - slurm.md
  - Channel files:
      - channels.md
      - formats.md
      - axes.md
      - rays.md
      - recipes.md
  - How it works:
      - architecture.md
      - method.md
      - baselines.md
      - presets.md
      - beliefs.md
      - objectives.md
      - paper.md
      - pdd.md
      - link.md
      - statistics.md
  - Measurements:
      - results.md
      - results-errors.md
      - results-fairness.md
      - results-paper.md
      - results-by-study.md
      - benchmarks.md
      - scaling.md
  - Reference:
      - settings.md
      - folder.md
      - changelog.md
  - API reference:
      - api/index.md
      - api/link.md
      - api/schemes.md
      - api/learning.md
