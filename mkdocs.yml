# `make docs` builds the manual in site/. The site loads nothing from other hosts.
site_name: sectrust-node
site_description: Trust scoring for peer-to-peer systems
strict: true
use_directory_urls: false # so that the pages also open from a folder
hooks: [docs/theme/hooks.py]
exclude_docs: |
  theme/*
  !theme/*.css
extra_css: [theme/manual.css, theme/code.css]

theme:
  name: readthedocs
  highlightjs: false # it would come from another host; Pygments colours the code instead
  navigation_depth: 2

markdown_extensions:
  - codehilite: { guess_lang: false }
  - sane_lists
  - toc: { permalink: true }

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start here: index.md
  - tutorial.md
  - Add trust to an application:
      - guides/integration.md
      - guides/bittorrent.md
      - guides/balancing.md
      - guides/recommendations.md
      - guides/node.md
      - guides/joining.md
      - guides/encryption.md
      - guides/operations.md
  - Deploy a swarm:
      - guides/swarms.md
      - guides/dashboard.md
      - guides/containers.md
      - guides/kubernetes.md
      - guides/own-peer.md
  - Run adversaries:
      - guides/adversaries.md
      - guides/laboratory.md
      - guides/replay.md
  - Reference:
      - reference/api.md
      - reference/commands.md
      - reference/scenario.md
      - reference/behaviours.md
      - reference/summary.md
      - reference/metrics.md
      - reference/limits.md
      - reference/models.md
      - reference/sectrust.md
      - reference/hardened.md
      - The protocol: protocol/README.md
      - Reports on the wire: protocol/reports.md
      - reference/architecture.md
      - reference/glossary.md
  - Results:
      - results/attacks.md
      - results/balancing.md
      - results/bittorrent.md
      - results/performance.md
      - results/ratings.md
      - results/recommendations.md
      - results/swarms.md
  - The papers:
      - results/thesis.md
      - results/fast-adaptive.md
      - results/dynamic.md
      - results/met.md
      - results/crm.md
