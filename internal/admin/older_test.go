package admin

import (
	"errors"
	"strings"
	"testing"
)

func TestAFieldThatTheDaemonLacksAsksForARestart(t *testing.T) {
	_, refusal := decodeBody[None](strings.NewReader(`{"verbatim":"1"}`), ordinaryBody(100))
	if err := explainProblem(&Problem{Message: refusal.Error()}); !errors.Is(err, ErrOlderDaemon) {
		t.Errorf("got %v", err)
	}
	if err := explainProblem(&Problem{Message: `name "unknown field x" is too long`}); errors.Is(err, ErrOlderDaemon) {
		t.Errorf("got %v", err)
	}
}
