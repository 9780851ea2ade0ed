#!/bin/sh
# Make a private certificate authority, and certificates for Dask's mutual TLS.
#
#     cluster/make-certs.sh FOLDER [DAYS]
#
# FOLDER gets scheduler/, worker/ and client/, each with ca.pem, cert.pem and key.pem, and a dask.yaml that names them.
# The authority's key is thrown away, so no further certificate can be made: to renew, make a new set.
set -eu

fail() {
    echo "$1" >&2
    exit 2
}

[ $# -eq 1 ] || [ $# -eq 2 ] || fail "usage: $0 FOLDER [DAYS]"
days=${2:-365}
case $days in '' | 0* | *[!0-9]*) fail "DAYS must be a whole number above 0, and not $days." ;; esac
command -v openssl >/dev/null || fail "openssl is needed."
[ -z "$(ls -A -- "$1" 2>/dev/null)" ] || fail "$1 is not empty. Keys are never replaced: choose another folder."

umask 077
mkdir -p -- "$1"
CDPATH='' cd -- "$1"
trap 'rm -rf authority' EXIT
mkdir authority

cat >authority/openssl.cnf <<'END'
[req]
distinguished_name = name
[name]
[authority]
basicConstraints = critical, CA:TRUE, pathlen:0
keyUsage = critical, keyCertSign
subjectKeyIdentifier = hash
[member]
basicConstraints = critical, CA:FALSE
keyUsage = critical, digitalSignature
extendedKeyUsage = serverAuth, clientAuth
subjectKeyIdentifier = hash
authorityKeyIdentifier = keyid
END

# openssl chatters on success, so its output is shown only on failure.
ssl() {
    said=$(openssl "$@" 2>&1) || {
        echo "$said" >&2
        exit 1
    }
}

ssl ecparam -name prime256v1 -genkey -noout -out authority/key.pem
ssl req -config authority/openssl.cnf -new -x509 -sha256 -extensions authority -days "$days" \
    -subj "/CN=gps-simcore authority" -key authority/key.pem -out authority/ca.pem

for role in scheduler worker client; do
    mkdir "$role"
    cp authority/ca.pem "$role/ca.pem"
    ssl ecparam -name prime256v1 -genkey -noout -out "$role/key.pem"
    ssl req -config authority/openssl.cnf -new -subj "/CN=gps-simcore $role" -key "$role/key.pem" -out authority/request
    ssl x509 -req -sha256 -in authority/request -CA authority/ca.pem -CAkey authority/key.pem -CAcreateserial \
        -days "$days" -extfile authority/openssl.cnf -extensions member -out "$role/cert.pem"
done

# Within YAML's single quotes, only a single quote needs escaping.
here=$(pwd | sed "s/'/''/g")
cat >dask.yaml <<END
distributed:
  comm:
    require-encryption: true
    default-scheme: tls
    tls:
      ca-file: '$here/client/ca.pem'
      scheduler: {cert: '$here/scheduler/cert.pem', key: '$here/scheduler/key.pem'}
      worker: {cert: '$here/worker/cert.pem', key: '$here/worker/key.pem'}
      client: {cert: '$here/client/cert.pem', key: '$here/client/key.pem'}
END

echo "Made certificates that last $days days. To use them: export DASK_CONFIG=\"$(pwd)/dask.yaml\""
