#!/usr/bin/env bash
# Runs tabwitness from a checkout, in .venv, and installs what is missing first.
#   ./run.sh ARGUMENTS...   any tabwitness command
#   ./run.sh test           the tests; further arguments go to pytest, and `-m slow` runs the few left out
#   ./run.sh lint           ruff, mypy and the import rules
#   ./run.sh install        only installs what those two need
#   ./run.sh pin            writes constraints.txt anew, from the newest releases that pyproject.toml allows
set -euo pipefail
here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
venv=$here/.venv

say() { echo "run.sh: $*" >&2; }

as_root() { if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi; }

# Arguments: the packages' names for apt, dnf and Homebrew.
# shellcheck disable=SC2086
install_system() {
    if command -v apt-get >/dev/null; then
        say "installing with apt-get: $1"
        [ -n "${lists_updated:-}" ] || as_root apt-get update -qq >&2
        lists_updated=yes
        as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $1 >/dev/null
    elif command -v dnf >/dev/null; then
        say "installing with dnf: $2"
        as_root dnf install -y -q $2 >&2
    elif command -v brew >/dev/null; then
        say "installing with Homebrew: $3"
        brew install $3 >&2
    else
        say "please install these, under your system's names: $1"
        exit 1
    fi
}

make_environment() {
    for python in python3 python3.13 python3.12 python3.11 ""; do
        [ -n "$python" ] || { say "Python 3.11 or later is needed"; exit 1; }
        "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
    done
    "$python" -c 'import ensurepip' 2>/dev/null || install_system python3-venv python3-pip python
    say "making a Python environment in $venv"
    "$python" -m venv --clear "$venv"
}

# Without them a report still works, and prints Asian names as code points.
install_fonts() {
    for language in ja hi th; do
        [ -n "$(fc-list ":lang=$language" 2>/dev/null)" ] && continue
        (install_system "fontconfig fonts-noto-core fonts-noto-cjk" \
            "fontconfig google-noto-sans-fonts google-noto-sans-cjk-fonts google-noto-sans-devanagari-fonts google-noto-sans-thai-fonts" \
            "font-noto-sans-cjk font-noto-sans-devanagari font-noto-sans-thai") || say "going on without the Noto fonts"
        return
    done
}

# Without it everything else works, and pictures are unreadable.
install_tesseract() {
    command -v tesseract >/dev/null ||
        (install_system "tesseract-ocr tesseract-ocr-eng" "tesseract tesseract-langpack-eng" tesseract) ||
        say "going on without Tesseract"
}

install_test_tools() {
    install_tesseract
    { command -v pdfsig && command -v certutil && command -v openssl; } >/dev/null ||
        install_system "poppler-utils libnss3-tools openssl" "poppler-utils nss-tools openssl" "poppler nss openssl"
    { command -v initdb || compgen -G '/usr/lib/postgresql/*/bin/initdb'; } >/dev/null ||
        install_system postgresql postgresql-server postgresql
    { command -v chromium || command -v chromium-browser; } >/dev/null ||
        (install_system chromium chromium chromium) || say "going on without Chromium; the browser test will be skipped"
    { command -v nginx || [ -x /usr/sbin/nginx ]; } >/dev/null ||
        (install_system nginx-light nginx nginx) || say "going on without nginx; the browser test will be skipped"
}

# Arguments: the extras, in brackets, or nothing; then a command to run meanwhile, since pip uses one core.
install_python() {
    local stamp="$venv/installed$1"
    if cat "$here/pyproject.toml" "$here/constraints.txt" | cmp -s - "$stamp"; then
        "${@:2}"
        return
    fi
    [ -x "$venv/bin/pip" ] || make_environment
    say "installing tabwitness$1 and its Python packages"
    "$venv/bin/pip" install -q --disable-pip-version-check --no-compile -c "$here/constraints.txt" -e "$here$1" >&2 &
    local pip=$!
    # shellcheck disable=SC2064
    trap "kill $pip 2>/dev/null" EXIT
    "${@:2}"
    install_fonts
    install_tesseract
    wait "$pip"
    trap - EXIT
    # On all cores, and not the packages' own tests. Some ship files that are not meant to compile.
    (cd "$here" && "$venv/bin/python" -W ignore -m compileall -qq -j 0 -x /tests/ .venv/lib auditor vault) || true
    "$venv/bin/python" -c 'import weasyprint' >/dev/null 2>&1 ||
        install_system "libpango-1.0-0 libpangoft2-1.0-0 libharfbuzz-subset0" pango pango
    "$venv/bin/python" -c 'import libarchive' >/dev/null 2>&1 || install_system libarchive-tools libarchive libarchive
    cat "$here/pyproject.toml" "$here/constraints.txt" >"$stamp"
}

case "${1:-}" in
install)
    install_python "[test,lint]" install_test_tools
    ;;
test)
    install_python "[test,lint]" install_test_tools
    cd "$here"
    # One thread each, since there are as many processes as cores.
    OMP_NUM_THREADS=1 PATH=$venv/bin:$PATH exec pytest -q -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder "${@:2}"
    ;;
lint)
    install_python "[test,lint]"
    cd "$here"
    PATH=$venv/bin:$PATH
    ruff check . && ruff format --check -q . && mypy && lint-imports
    ;;
pin)
    venv=$(mktemp -d)
    trap 'rm -rf "$venv"' EXIT
    make_environment
    "$venv/bin/pip" install -q --disable-pip-version-check -e "${here}[test,lint]" >&2
    "$venv/bin/pip" list --format freeze --exclude-editable --exclude pip --exclude setuptools >"$here/constraints.txt"
    ;;
*)
    install_python ""
    exec "$venv/bin/tabwitness" "$@"
    ;;
esac
