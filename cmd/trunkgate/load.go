package main

import (
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"runtime/debug"
	"slices"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/load"
)

// A loadCount is a flag for one number of a plan.
type loadCount struct {
	name, usage string
	value       *int
	least, most int
}

func loadCounts(p *load.Plan) []loadCount {
	return []loadCount{
		{"users", "register `N` terminals", &p.Users, 2, 1_000_000},
		{"register-rate", "`N` a second", &p.RegisterRate, 1, 100_000},
		{"calls", "hold `N` talking calls, each in a group of its own", &p.Groups, 0, 100_000},
		{"call-rate", "start `N` a second", &p.CallRate, 1, 100_000},
		{"members", "put `N` terminals in each group", &p.Members, 2, 2000},
		{"large", "and `N` in one of them", &p.Large, 0, 2000},
		{"messages", "send `N` texts meanwhile", &p.Messages, 0, 10_000_000},
		{"message-rate", "`N` a second", &p.MessageRate, 1, 100_000},
		{"videos", "then hold `N` video calls, at 2 Mbit/s each way", &p.Videos, 0, 5000},
		{"video-rate", "start `N` a second", &p.VideoRate, 1, 100_000},
	}
}

func loadCommand() *cli.Command {
	flags := []cli.Flag{
		&cli.StringFlag{Name: "play", Usage: "take the place of these configured `NAMES`: a core, and two MC peers; their addresses must be this host's"},
		&cli.StringFlag{Name: "from", Usage: "give the terminals this host's addresses in `CIDR`", DefaultText: "one each on loopback, else the gateway's"},
		&cli.DurationFlag{Name: "hold", Usage: "keep all calls up for this `TIME`", Value: load.Standard.Hold},
		&cli.BoolFlag{Name: "force", Usage: "run even though the gateway is serving others", DisableDefaultText: true},
	}
	for _, count := range loadCounts(new(load.Standard)) {
		flags = append(flags, decimalFlag(count.name, count.usage, number(*count.value)))
	}
	return &cli.Command{
		Name: "load", Usage: "put the running gateway under load with users of its own, and report delays and failures", Flags: append(flags, jsonFlag()),
		Action: func(c *cli.Context) error {
			plan, err := loadPlan(c)
			if err != nil {
				return err
			}
			settings, errConfig := loadConfig(c)
			client, err := connect(c)
			if errConfig != nil || err != nil {
				return errors.Join(errConfig, err)
			}
			debug.SetGCPercent(1000) // its own pauses would count against the gateway
			report, err := load.Run(c.Context, client, settings, plan, func(phase string) { _, _ = fmt.Fprintln(c.App.ErrWriter, phase+" ...") })
			if len(report.Measures) > 0 {
				err = errors.Join(err, show(c, report, loadRows))
			}
			if failed := report.Measures.Failed(); failed > 0 {
				err = errors.Join(err, fmt.Errorf("%d failures", failed))
			}
			return err
		},
	}
}

func loadPlan(c *cli.Context) (plan load.Plan, err error) {
	plan = load.Standard
	plan.Hold, plan.Force, plan.Play = c.Duration("hold"), c.Bool("force"), strings.FieldsFunc(c.String("play"), func(r rune) bool { return r == ',' || r == ' ' })
	for _, count := range loadCounts(&plan) {
		if c.IsSet(count.name) {
			*count.value = c.Int(count.name)
		}
		if *count.value < count.least || *count.value > count.most {
			return plan, misuse(c, fmt.Sprintf("--%s must be %d to %d", count.name, count.least, count.most))
		}
	}
	// A smaller fleet makes do with what it has.
	if !c.IsSet("calls") {
		plan.Groups = min(plan.Groups, plan.Users/plan.Members)
	}
	if !c.IsSet("large") {
		plan.Large = min(plan.Large, plan.Users-(plan.Groups-1)*plan.Members)
	}
	if plan.Hold < 0 || plan.Hold > 24*time.Hour {
		return plan, misuse(c, "--hold must be 0s to 24h")
	}
	if c.IsSet("from") {
		if plan.From, err = netip.ParsePrefix(c.String("from")); err != nil {
			return plan, misuse(c, "--from must be a network, such as 127.0.0.2/32")
		}
	}
	return plan, nil
}

func loadRows(r load.Report) [][]string {
	ms := func(n float64) string { return fmt.Sprintf("%.2f ms", n) }
	rows := [][]string{{"WHAT", "DONE", "FAILED", "MEDIAN", "P95", "P99", "WORST", ""}}
	for _, m := range r.Measures {
		var causes []string
		for _, cause := range slices.Sorted(maps.Keys(m.Causes)) {
			causes = append(causes, fmt.Sprintf("%s: %d", cause, m.Causes[cause]))
		}
		rows = append(rows, []string{m.Name, number(m.Done), number(m.Failed), ms(m.P50), ms(m.P95), ms(m.P99), ms(m.Worst), strings.Join(causes, "; ")})
	}
	rows = append(rows, []string{""}, []string{"THE GATEWAY IN", "TIME", "CPU", "MEMORY"})
	for _, p := range r.Phases {
		rows = append(rows, []string{p.Name, fmt.Sprintf("%.1f s", p.Seconds), fmt.Sprintf("%.1f s", p.CPU), fmt.Sprint(p.Resident/1e6, " MB")})
	}
	for _, what := range r.Skipped {
		rows = append(rows, []string{"not tried: " + what})
	}
	return rows
}
