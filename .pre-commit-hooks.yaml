# Both look at the whole project, since a change in any file may reach a derivative.
# pre-commit notices changes only in the files that Git tracks, hence --tracked.
- id: codelist-check
  name: codelist build --check
  description: Fail if a generated derivative is stale, missing, edited by hand, orphaned or untracked.
  entry: codelist build --check --tracked
  language: python
  pass_filenames: false
  always_run: true

- id: codelist-build
  name: codelist build
  description: Regenerate the derivatives that are out of date, and fail if one is untracked.
  entry: codelist build --tracked
  language: python
  pass_filenames: false
  always_run: true
