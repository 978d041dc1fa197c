#!/usr/bin/env bash
# Installs what the tests need, and runs the models and the tests.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/setup.sh
need build test npm java
exec make test
