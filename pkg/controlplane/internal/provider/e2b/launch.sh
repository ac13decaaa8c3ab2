# Runs Berth's agent in a sandbox, as systemd does on a VM. It may be started
# twice, or while an agent from before a pause is still there, so each copy waits
# for the lock and then uses the newest token.
set -eu
export BERTH_STATE_DIR="$HOME/.berth"
export BERTH_BOOTSTRAP_TOKEN_FILE="$BERTH_STATE_DIR/token"
mkdir -p "$BERTH_STATE_DIR"
cd "$BERTH_STATE_DIR"
printf %s "$BERTH_BOOTSTRAP_TOKEN" >"token.$$"
mv "token.$$" token
unset BERTH_BOOTSTRAP_TOKEN

exec 9>lock
flock 9
exec >agent.log 2>&1
curl --fail --silent --show-error --globoff --retry 10 --retry-all-errors --max-time 120 --output vmagent.new "$BERTH_DOWNLOAD"
echo "$BERTH_CHECKSUM  vmagent.new" | sha256sum --check --quiet
chmod 755 vmagent.new
mv vmagent.new vmagent

until ./vmagent run 9>&-; do
	[ $? != 3 ] || exit 0
	sleep 2
done
