version: "2"
linters:
  default: standard
  enable:
    - errorlint
    - gocritic
    - misspell
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    gocritic:
      disabled-checks:
        - dupSubExpr # it reads the code that cgo generates
  exclusions:
    generated: strict
formatters:
  enable:
    - gofmt
