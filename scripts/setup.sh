#!/usr/bin/env bash
# Install what is missing, and sparsenet itself into .venv. It must run on the bash 3.2 of macOS.
#   --dev      also the tools for testing
#   --browser  also Chromium
#   --retry    try again what could not be installed before
set -euo pipefail
cd "$(dirname "$0")/.."

VENV=.venv
VENV_PYTHON=$VENV/bin/python
STAMPS=$VENV/setup
APT_CHOLMOD="g++ python3-dev libsuitesparse-dev libopenblas-dev"
MAC_CHROME="/Applications/Google Chrome.app/Contents/MacOS/Google Chrome"
dev="" browser="" retry="" apt_updated=""

has() { command -v "$1" >/dev/null 2>&1; }
note() { printf '%s\n' "$@" >&2; }
fail() { note "$@"; exit 1; }

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"
    elif has sudo && [ -t 0 ]; then sudo "$@"
    elif has sudo && sudo -n true 2>/dev/null; then sudo -n "$@"
    else return 1
    fi
}

apt_install() {
    local package missing=""
    has apt-get || return 1
    for package in "$@"; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing="$missing $package"
    done
    [ -n "$missing" ] || return 0
    note "Installing with apt:$missing"
    # One broken source fails the update, and need not stop the installation.
    [ -n "$apt_updated" ] || as_root apt-get update -qq || true
    apt_updated=1
    # shellcheck disable=SC2086
    as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
        -o DPkg::Lock::Timeout=120 $missing >/dev/null
}

new_enough() { "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; }

find_python() {
    local candidate
    if [ -n "${PYTHON:-}" ]; then set -- "$PYTHON"; else set -- python3 python3.14 python3.13 python3.12 python3.11; fi
    for candidate in "$@"; do
        if new_enough "$candidate"; then echo "$candidate"; return; fi
    done
    fail "sparsenet needs Python 3.11 or later, and $1 is $(has "$1" && "$1" --version 2>&1 || echo "not installed")." \
        "Install a newer one, and name it if it is not found: make demo PYTHON=/path/to/python3"
}

make_venv() {
    local python package
    if new_enough $VENV_PYTHON && [ -e $VENV/bin/pip ]; then return; fi
    python=$(find_python)
    if ! "$python" -c 'import ensurepip, venv' 2>/dev/null; then
        package=$("$python" -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')
        { apt_install "$package" && "$python" -c 'import ensurepip, venv' 2>/dev/null; } ||
            fail "$python cannot make virtual environments. On Debian and Ubuntu: sudo apt-get install $package"
    fi
    note "Making $VENV with $("$python" --version)"
    "$python" -m venv --clear $VENV
}

# A step is done again when the requirements or this script change, or the checkout moves.
fingerprint() { { cat pyproject.toml scripts/setup.sh; pwd -P; } | cksum; }
stamped() { [ "$(cat "$STAMPS/$1" 2>/dev/null)" = "$(fingerprint)" ]; }
stamp() { mkdir -p $STAMPS && fingerprint >"$STAMPS/$1"; }
pip_install() { $VENV_PYTHON -m pip install --quiet --disable-pip-version-check --prefer-binary "$@"; }

install_package() {
    local step=runtime target=.
    if [ -n "$dev" ]; then step=dev target=".[dev]"; fi
    if stamped dev || stamped $step; then return; fi
    note "Installing sparsenet and its dependencies into $VENV"
    pip_install --editable "$target"
    stamp $step
}

has_cholmod() { $VENV_PYTHON -c 'import sksparse.cholmod' 2>/dev/null; }

build_cholmod() {
    local prefix
    if has apt-get; then
        # shellcheck disable=SC2086
        apt_install $APT_CHOLMOD || note "Could not install them: that needs root or sudo."
    elif has brew && { brew list suite-sparse >/dev/null 2>&1 || brew install suite-sparse; }; then
        prefix=$(brew --prefix suite-sparse)
        export SUITESPARSE_INCLUDE_DIR=${SUITESPARSE_INCLUDE_DIR:-$prefix/include/suitesparse}
        export SUITESPARSE_LIBRARY_DIR=${SUITESPARSE_LIBRARY_DIR:-$prefix/lib}
    fi
    note "Building scikit-sparse"
    mkdir -p $STAMPS
    pip_install --editable ".[cholmod]" >$STAMPS/cholmod.log 2>&1 &&
        $VENV_PYTHON -c 'import sksparse.cholmod' 2>>$STAMPS/cholmod.log
}

install_cholmod() {
    if stamped cholmod && has_cholmod; then return; fi
    if [ -n "$retry${SPARSENET_REQUIRE_CHOLMOD:-}" ] || ! stamped no-cholmod; then
        if build_cholmod; then stamp cholmod; return; fi
        stamp no-cholmod
    fi
    if has_cholmod; then return; fi
    if [ -n "${SPARSENET_REQUIRE_CHOLMOD:-}" ]; then
        tail -n 30 $STAMPS/cholmod.log >&2
        fail "SPARSENET_REQUIRE_CHOLMOD is set, and CHOLMOD could not be installed."
    fi
    note "Note: CHOLMOD could not be installed (see $STAMPS/cholmod.log), so SuperLU solves instead." \
        "The results are the same, and large networks take more time and memory. To get CHOLMOD:" \
        "    sudo apt-get install $APT_CHOLMOD    # or: brew install suite-sparse" \
        "    make setup"
}

has_browser() { has chromium || has chromium-browser || $VENV/bin/chromium --version >/dev/null 2>&1; }

# The tests look for "chromium" on the PATH. This is a script, as a link into a macOS bundle would not start.
offer_as_chromium() {
    "$1" --version >/dev/null 2>&1 || return 1
    printf '#!/usr/bin/env bash\nexec %q "$@"\n' "$1" >$VENV/bin/chromium
    chmod +x $VENV/bin/chromium
}

playwright_browser() {
    $VENV_PYTHON -m playwright install --no-shell chromium >&2 && $VENV_PYTHON -c '
from playwright.sync_api import sync_playwright
with sync_playwright() as playwright:
    print(playwright.chromium.executable_path)'
}

install_browser() {
    if has_browser || offer_as_chromium google-chrome || offer_as_chromium "$MAC_CHROME"; then return; fi
    if [ -n "$retry${SPARSENET_REQUIRE_BROWSER:-}" ] || ! stamped no-browser; then
        # Ubuntu's package is only a pointer to a snap, so there Playwright's own build serves.
        if grep -qs '^ID=debian' /etc/os-release && apt_install chromium fonts-dejavu-core; then return; fi
        if offer_as_chromium "$(playwright_browser)"; then return; fi
        stamp no-browser
    fi
    [ -z "${SPARSENET_REQUIRE_BROWSER:-}" ] || fail "SPARSENET_REQUIRE_BROWSER is set, and Chromium could not be installed."
    note "Note: Chromium could not be installed, so the tests of the report in a browser are skipped."
}

for argument in "$@"; do
    case $argument in
        --dev) dev=1 ;;
        --browser) dev=1 browser=1 ;;
        --retry) retry=1 ;;
        *) fail "Usage: $0 [--dev] [--browser] [--retry]" ;;
    esac
done
make_venv
install_package
install_cholmod
[ -z "$browser" ] || install_browser
# pip compiles what it installs, but not a checkout.
$VENV_PYTHON -m compileall -q sparsenet
