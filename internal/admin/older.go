package admin

import (
	"errors"
	"fmt"
	"strings"
)

// ErrOlderDaemon says that the command needs what the running daemon lacks, as between installing and restarting.
var ErrOlderDaemon = errors.New("the running daemon is of an older release than this command, and nothing was " +
	"changed; restart it (in a pair, both boxes), and try again")

// explainProblem gives advice for a field that the daemon does not know. The command sends only fields of its own
// release, so the daemon is older.
func explainProblem(problem *Problem) error {
	const unknown = "request body: json: unknown field "
	if field, found := strings.CutPrefix(problem.Message, unknown); found {
		return fmt.Errorf("%w (it does not know %s)", ErrOlderDaemon, field)
	}
	return problem
}
