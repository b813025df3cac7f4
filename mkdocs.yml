site_name: tardis-fpga
site_description: An open FPGA dedisperser and search for fast radio bursts
site_dir: build/site
use_directory_urls: false  # so that it also opens from a folder
strict: true

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [site.css]

markdown_extensions:
  - toc: {permalink: "#"}

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Contents: index.md
  - Start here:
      - Search a recording: tutorial-search.md
      - From a survey to a bitstream: tutorial-fpga.md
      - concepts.md
  - For astronomers:
      - search.md
      - fit.md
      - recordings.md
      - inject.md
      - method.md
      - watch.md
      - time-series.md
      - library.md
  - For survey designers:
      - survey-file.md
      - survey-design.md
      - paper.md
  - For instrument engineers:
      - boards.md
      - bring-up.md
      - link.md
      - engine-sizes.md
      - integration.md
      - chain.md
      - architecture.md
      - verification.md
  - Reference:
      - commands.md
      - api.md
      - speed.md
      - contributing.md
