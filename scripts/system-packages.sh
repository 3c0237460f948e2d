#!/bin/sh
# On Debian and its relatives: installs the system libraries that Qt needs, as root, or prints how.
command -v dpkg-query >/dev/null 2>&1 || exit 0

missing=""
for package in libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 fonts-dejavu-core libx11-xcb1 libxkbcommon-x11-0 \
    libxcb-icccm4 libxcb-image0 libxcb-keysyms1 libxcb-randr0 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0 \
    libxcb-xkb1 libsm6 "$@"; do
    # Newer releases add t64 to some names.
    dpkg-query -W -f '${db:Status-Status}\n' "$package" "${package}t64" 2>/dev/null | grep -qx installed ||
        missing="$missing $package"
done
[ -n "$missing" ] || exit 0

if [ "$(id -u)" = 0 ]; then
    echo "Installing$missing"
    apt-get update -qq
    # shellcheck disable=SC2086
    DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $missing >/dev/null && exit 0
fi
echo "Some system packages are missing. Install them with:"
echo "    sudo apt-get install$missing"
