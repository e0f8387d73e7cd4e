# A page that is not named here is taken in by the pattern of its folder.
nav:
  - Home: README.md
  - Start: [tutorial.md, example.md, choosing.md, problems.md, glossary.md, upgrading.md]
  - Methods:
      - methods/decoding.md
      - methods/distatis.md
      - methods/models.md
      - methods/bada.md
      - methods/vmf.md
      - methods/vmf-hierarchical.md
      - methods/llda.md
      - methods/mubada.md
      - methods/comparisons.md
      - {glob: "methods/*.md", ignore_no_matches: true}
  - Your data: [inputs.md, rois.md, betas.md, stats-models.md, outputs.md, reports.md]
  - Running: [python.md, containers.md, clusters.md, platforms.md]
  - Evidence: [calibration.md, "calibration/*.md", performance.md]
  - Reference: [command-line.md, results.md, api.md, contributing.md]
  - {glob: "*.md", ignore_no_matches: true}
