# Both look at the whole project, since a change in any file may reach a derivative.
- id: codelist-check
  name: codelist build --check
  description: Fail if a generated derivative is stale, missing, edited by hand or orphaned.
  entry: codelist build --check
  language: python
  pass_filenames: false
  always_run: true

- id: codelist-build
  name: codelist build
  description: Regenerate the derivatives that are out of date.
  entry: codelist build
  language: python
  pass_filenames: false
  always_run: true
