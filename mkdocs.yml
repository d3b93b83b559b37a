# Zensical builds the site from this file.
site_name: brainzoo
site_description: A model zoo for decoding imagined speech and other mental states from fNIRS and EEG
docs_dir: build/pages  # which tools/gather_pages.py fills
use_directory_urls: false
theme:
  font: false  # so that a reader's browser asks no other site
  features: [content.code.copy, navigation.sections]
markdown_extensions: [pymdownx.highlight, pymdownx.superfences, tables, {toc: {permalink: true}}]
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            heading_level: 3
            show_root_heading: true
            show_source: false
            show_bases: false
            members_order: source
            filters: ["!^_"]
nav:
  - Home: index.md
  - Tutorials:
      - tutorials/no_calibration.md
      - tutorials/new_person.md
      - tutorials/benchmark.md
      - tutorials/leak.md
      - tutorials/brain_to_text.md
  - Guides:
      - guides/record.md
      - guides/finetune.md
      - guides/another_day.md
      - guides/embed.md
      - guides/plugin.md
      - interop.md
  - Data:
      - record.md
      - data.md
      - datasets.md
      - recipes.md
      - cache.md
  - Models:
      - catalogue.md
      - models.md
      - no_calibration.md
      - encoder.md
      - few_trial.md
      - haemo.md
      - text.md
      - pretraining.md
      - outside.md
  - Running:
      - training.md
      - another_day.md
      - regression.md
      - benchmark.md
      - audit.md
      - activations.md
      - without_cues.md
      - live.md
  - Evidence:
      - scores.md
      - results.md
      - results/new_person.md
      - results/no_calibration.md
      - results/encoder.md
      - results/single_studies.md
      - results/text.md
      - results/statistics.md
      - results/speed.md
      - leaderboards.md
      - methods.md
  - Reference:
      - commands.md
      - python.md
      - api.md
      - configs.md
      - checkpoints.md
      - outputs.md
  - Project:
      - contributing.md
      - architecture.md
