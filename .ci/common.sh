# Shared by the scripts beside it, which run from the top of the checkout.
cd "$(dirname "$0")/.." || exit
GO=${GO:-go}

# leave_out REASON ends a step that cannot run here, as testenv.LeaveOut ends a test.
leave_out() {
	if [ "${CI:-}" = true ]; then
		echo "Nothing may be left out when CI=true: $1" >&2
		exit 1
	fi
	echo "Left out: $1"
	echo "$1" >>"${TESTENV_LEFT_OUT:-/dev/null}"
	exit 0
}
