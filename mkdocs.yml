site_name: energy-gym
site_dir: out/site
strict: true
use_directory_urls: false
hooks: [scripts/site_hooks.py]
plugins: [search]
extra_css: [site.css]
theme:
  name: material
  font: false
  features: [content.code.copy, navigation.footer, navigation.sections, search.highlight]
markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }
validation:
  omitted_files: warn
  anchors: warn
nav:
  - Home: index.md
  - Install: install.md
  - Tutorials:
      - "Researcher: train and score an agent": tutorial-researcher.md
      - "Modeller: state and solve a problem": tutorial-modeller.md
      - "Analyst: size a battery": tutorial-analyst.md
  - Guides:
      - Use the environments: environments.md
      - Solve and score: scoring.md
      - Draw plots: pictures.md
      - Train the built-in agents: agents.md
      - Run a leaderboard: leaderboard.md
      - State your own problem: own-problem.md
      - Get the true value of a state: ground-truth.md
      - Make offline data: offline.md
      - Use other trainers: trainers.md
      - Read prices and meter files: prices.md
      - Run a backtest: backtests.md
      - State a bill or a warranty: bills.md
      - Get tomorrow's schedule: schedule.md
  - Problems:
      - problems.md
      - challenges.md
      - storage.md
      - bidding.md
      - single-node.md
      - hsmm.md
      - fleet.md
      - markets.md
  - Results:
      - The agents' scores: results.md
      - The optimum of each problem: references.md
      - audit.md
      - papers.md
      - default-agent.md
      - speed.md
  - Reference:
      - glossary.md
      - command-line.md
      - api.md
      - hindsight.md
      - compatibility.md
      - architecture.md
      - credits.md
