#!/usr/bin/env bash
# Installs from the wheel, the sdist and a git URL of the last commit, each into a new environment outside the
# checkout, and runs `flightsw solve` and the demo there. Then checks the lowest declared version of every
# dependency, the system's NumPy, and the systemd unit.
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

echo "== every dependency at its floor"
wheel=$(echo dist/*.whl)
"$checkout/.venv/bin/python" -m venv floors
floors/bin/python source/tools/list_requirements.py fits,report,opencv --floors >floors.txt
floors/bin/pip install -q --disable-pip-version-check -r floors.txt "$wheel" pytest scipy spacepackets
floors/bin/flightsw-hil demo | tail -n 6
floors/bin/flightsw solve sky.png --fov 20 --wcs sky.wcs
floors/bin/flightsw-hil run orbit --report report.html | tail -n 2
floors/bin/pytest -q -p no:cacheprovider -k "not photograph" --rootdir . -c /dev/null -o pythonpath="$work/source/tests" \
    source/tests/flight/{imaging,optics,sources} source/tests/flight/links/test_framing.py | tail -n 12

# As on Raspberry Pi OS Bookworm: the system's Python, with its own NumPy, which pip must leave in place.
system_numpy=$(/usr/bin/python3 -c 'import numpy; print(numpy.__version__)') ||
    { echo "Install Debian's python3-numpy, python3-venv and python3-dev for this part."; exit 1; }
echo "== the system's NumPy $system_numpy"
/usr/bin/python3 -m venv --system-site-packages system
system/bin/pip install -q --disable-pip-version-check "$wheel"
test "$(system/bin/python -c 'import numpy; print(numpy.__version__)')" = "$system_numpy"
system/bin/flightsw-hil demo | tail -n 6
system/bin/pip install -q --disable-pip-version-check "$wheel[fits,images,opencv,report]" "numpy==$system_numpy" pytest scipy
system/bin/flightsw solve sky.png --fov 20 --wcs sky.wcs
system/bin/flightsw-hil run orbit --report report.html | tail -n 2
system/bin/python -m pytest -q -p no:cacheprovider -k "not photograph" --rootdir . -c /dev/null -o pythonpath="$work/source/tests" \
    source/tests/flight/imaging source/tests/flight/sources/test_drivers.py | tail -n 3

echo "== the systemd unit"
sed "s|/opt/flightsw|$work/system|" source/deploy/flightsw.service >flightsw.service
complaints=$(systemd-analyze verify ./flightsw.service 2>&1) && test -z "$complaints" || { echo "$complaints"; exit 1; }
