site_name: flightsw
site_dir: build/site
use_directory_urls: false
strict: true
hooks: [tools/site_hooks.py]
theme:
  name: material
  font: false
  features: [navigation.sections]
markdown_extensions: [tables, pymdownx.highlight, pymdownx.superfences]
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - Home: index.md
  - Guides:
      - getting-started.md
      - choosing-a-camera.md
      - cameras.md
      - night-sky.md
      - deployment.md
      - camera-head.md
      - flight-computer.md
      - bridges.md
      - operations.md
      - bench.md
      - closed-loop.md
      - troubleshooting.md
  - Concepts:
      - centroids.md
      - lenses.md
      - k-vector.md
      - pyramid.md
      - ndsia.md
      - verification.md
      - tracking.md
      - mekf.md
      - recalibration.md
      - clutter.md
      - heads.md
      - validity.md
  - Reference:
      - glossary.md
      - conventions.md
      - commands.md
      - settings.md
      - python.md
      - api.md
      - interfaces.md
      - formats.md
      - methods.md
      - performance.md
      - datasheet.md
      - requirements.md
  - contributing.md
