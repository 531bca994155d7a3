// Package doctor checks whether a box can do what its configuration asks, and says what to do if not.
package doctor

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"time"

	"trunkgate/ha"
	"trunkgate/internal/admin"
	"trunkgate/internal/certificate"
	"trunkgate/internal/config"
	"trunkgate/internal/counter"
	"trunkgate/internal/daemon"
	"trunkgate/internal/media"
	"trunkgate/internal/transcode"
)

// The results, from best to worst.
const (
	OK      = "ok"
	Warning = "warning"
	Failure = "failure"
)

// A Finding is the result of one check.
type Finding struct {
	Result  string `json:"result"`
	Subject string `json:"subject"`
	Text    string `json:"text"`
	Advice  string `json:"advice"`
}

type examination struct {
	config.Config
	ctx      context.Context
	status   *admin.Status // nil if the daemon is not running
	findings []Finding
}

func (e *examination) note(result, subject, text, advice string) {
	e.findings = append(e.findings, Finding{result, subject, text, advice})
}

// judge notes that all is well, or else the fault with its advice.
func (e *examination) judge(subject string, fault error, well, advice string) {
	if fault == nil {
		e.note(OK, subject, well, "")
	} else {
		e.note(Failure, subject, fault.Error(), advice)
	}
}

// Examine checks the box. It asks the daemon if that is running, and otherwise the peers themselves.
func Examine(ctx context.Context, path string) []Finding {
	c, err := config.Load(path)
	if err == nil {
		err = daemon.CheckFiles(c)
	}
	e := &examination{Config: c, ctx: ctx}
	if e.judge("configuration", err, "is valid", "mend the file, and run this again"); err != nil {
		return e.findings
	}
	for _, warning := range c.Warnings() {
		e.note(Warning, "configuration", warning, "change the file, unless this is meant")
	}
	client := admin.Client{DataDir: c.DataDir}
	if status, err := admin.Get[admin.Status](ctx, client, "/v1/status"); err == nil {
		e.status = &status
		e.note(OK, "daemon", "is running as "+status.Role, "")
	} else {
		e.note(Warning, "daemon", err.Error(), "until it runs, ports and peers are tried from this command, with this user's privileges")
	}
	e.checkDisk()
	e.checkStore(client)
	e.checkClock()
	e.checkListeners()
	if c.Witness() {
		e.checkMembers(client)
		return e.findings
	}
	e.checkMedia()
	e.checkKernel()
	e.checkPrivileges()
	e.checkCertificates()
	e.checkCodecs()
	e.checkPeers()
	e.checkMembers(client)
	return e.findings
}

func (e *examination) checkCertificates() {
	files := e.Certificates()
	for _, key := range slices.Sorted(maps.Keys(files)) {
		const advice = "install a new one; see the manual on whether that needs a restart"
		switch ends, err := certificate.Expiry(files[key], time.Now()); {
		case err != nil:
			e.note(Failure, key, err.Error(), advice)
		case time.Until(ends) < certificate.Notice:
			e.note(Warning, key, "expires on "+ends.Format(time.DateOnly), advice)
		default:
			e.note(OK, key, "is valid until "+ends.Format(time.DateOnly), "")
		}
	}
}

func (e *examination) checkCodecs() {
	if e.Transcoding == nil {
		return
	}
	settings := *e.Transcoding
	settings.Workers = 1
	pool := transcode.Start(settings, slog.New(slog.DiscardHandler), &counter.Set{})
	defer pool.Close()
	switch fault := pool.Fault(); {
	case fault != nil:
		e.note(Failure, "codecs", fault.Text, "install trunkgate-codec beside the daemon, and the packages libopencore-amrnb0, libopencore-amrwb0 and libvo-amrwbenc0")
	case !pool.Knows(media.NVOC):
		e.note(Warning, "codecs", "there is no NVOC vocoder, so MC users cannot talk with radios that use it", "set transcoding.vocoder to the site's licensed plug-in")
	default:
		e.note(OK, "codecs", fmt.Sprint("transcodes ", pool.Codecs()), "")
	}
}

func (e *examination) checkMembers(client admin.Client) {
	if e.HA == nil {
		return
	}
	const advice = "start it, open its cluster port, and give it the same ha.secret"
	var cluster ha.Status
	if e.status != nil {
		cluster, _ = admin.Get[ha.Status](e.ctx, client, "/v1/ha")
	}
	for _, m := range cluster.Members {
		if m.Ready {
			e.note(OK, "member "+m.Name, "is "+m.Role, "")
		} else {
			remedy := "mend that on the member; `doctor` there says more"
			if m.Role == "unreachable" {
				remedy = advice
			}
			e.note(Failure, "member "+m.Name, m.Problem, remedy)
		}
	}
	for _, m := range e.HA.Members {
		if e.status == nil && m.Name != e.HA.Node {
			e.judge("member "+m.Name, e.connect(m.Address.String()), "takes connections", advice)
		}
	}
	if len(e.HA.Members) == 2 && len(e.HA.FenceCommand) == 0 {
		e.note(Warning, "ha", "without a witness or a fence command, a takeover needs an operator", "add a witness to ha.members")
	}
}
