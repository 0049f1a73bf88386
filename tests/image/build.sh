#!/usr/bin/env bash
# Builds the Dockerfile as it stands, with no container engine and no image registry. `make image-check` calls this.
# The one argument is a folder to work in. Its Debian base is kept for the next time.
set -euo pipefail
cd "$(dirname "$0")/../.."
folder=${1:?name a folder to work in}
suite=bookworm

fail() {
    echo "$1" >&2
    exit 1
}

# The machine's own container storage is left alone.
buildah() {
    command buildah --storage-driver vfs --root "$folder/storage" --runroot "$folder/run" "$@"
}

# Debian's Python stands in for Python's own image.
bootstrap_base() {
    # shellcheck disable=SC2016  # apt fills this in
    mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | sed -n 1p)
    [ -n "$mirror" ] || fail "apt knows no Debian mirror. Run apt-get update, on Debian."
    rm -rf --one-file-system "$folder/base.partial"
    debootstrap --variant=minbase --include=ca-certificates,python-is-python3,python3-venv \
        $suite "$folder/base.partial" "$mirror"
    mv "$folder/base.partial" "$folder/base"
}

# Under the name that the Dockerfile asks for, so that nothing is pulled.
import_base() {
    name=$(awk '$1 == "FROM" { print $2; exit }' Dockerfile)
    container=$(buildah from scratch)
    buildah add --quiet "$container" "$folder/base" /
    buildah config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin "$container"
    buildah commit --quiet --rm --format docker "$container" "localhost/$name"
}

# The build's pip gets this machine's index and authorities. They are mounted, so none of it stays in the image.
write_pip_settings() {
    rm -rf "$folder/pip"
    mkdir "$folder/pip"
    settings=$(.venv/bin/python -m pip config list)
    {
        echo "[global]"
        for option in index-url proxy trusted-host; do
            value=$(pip_option $option)
            [ -z "$value" ] || echo "$option = $value"
        done
        authorities=$(pip_option cert)
        cp "${authorities:-/etc/ssl/certs/ca-certificates.crt}" "$folder/pip/authorities.pem"
        echo "cert = /etc/xdg/pip/authorities.pem"
    } > "$folder/pip/pip.conf"
}

# A variable wins over a file, and is listed first.
pip_option() {
    sed -nE "s/^(:env:|global|install)\.$1='(.*)'$/\2/p" <<< "$settings" | sed -n 1p
}

[ "$(id -u)" = 0 ] || fail "debootstrap and buildah's chroot isolation need root."
for tool in buildah debootstrap; do
    type -P $tool > /dev/null || fail "$tool is missing: apt-get install buildah debootstrap"
done

mkdir -p "$folder"
[ -d "$folder/base" ] || bootstrap_base
buildah rm --all > /dev/null
buildah rmi --all --force > /dev/null
import_base
write_pip_settings
# Only Docker's format keeps the HEALTHCHECK.
buildah build --isolation chroot --format docker --pull-never \
    --volume "$folder/pip:/etc/xdg/pip:ro" --tag localhost/doseswitch .
