#!/usr/bin/env bash
# Installs from the wheel, the sdist and a git URL of the last commit, each into a new environment outside the
# checkout, and runs `flightsw solve` and the demo there.
set -euo pipefail
checkout=$PWD
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
git clone -q "$checkout" "$work/source"
.venv/bin/python -m build --outdir "$work/dist" "$work/source" >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
cd "$work"
for source in dist/*.whl dist/*.tar.gz "git+file://$checkout"; do
    echo "== $source"
    rm -rf env cache
    "$checkout/.venv/bin/python" -m venv env
    env/bin/pip install -q --disable-pip-version-check --no-cache-dir "$source"
    export FLIGHTSW_CACHE=$work/cache
    test -e env/lib/python3*/site-packages/flightsw/py.typed
    env/bin/flightsw-hil render orbit --output sky.png
    env/bin/flightsw solve sky.png --fov 20
    env/bin/flightsw-hil demo | tail -n 6
    if env/bin/flightsw solve sky.png --fov 20 --wcs sky.wcs >/dev/null 2>message; then exit 1; fi
    grep "pip install" message
done
