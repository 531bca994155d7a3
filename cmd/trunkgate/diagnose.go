package main

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"trunkgate/internal/capture"
	"trunkgate/internal/doctor"
	"trunkgate/internal/profile"
	"trunkgate/internal/ptcheck"
	"trunkgate/pdt"
)

func doctorCommand() *cli.Command {
	return &cli.Command{
		Name: "doctor", Usage: "check ports, addresses, privileges, clock, certificates, codecs and each peer, and say what to do", Flags: []cli.Flag{jsonFlag()},
		Action: func(c *cli.Context) error {
			findings := doctor.Examine(c.Context, configPath(c))
			err := show(c, findings, func([]doctor.Finding) (rows [][]string) {
				for _, f := range findings {
					for text := range strings.SplitSeq(f.Text, "\n") {
						rows = append(rows, []string{f.Result, f.Subject, text})
					}
					if f.Advice != "" {
						rows = append(rows, []string{"", "", "-> " + f.Advice})
					}
				}
				return rows
			})
			if err == nil && slices.ContainsFunc(findings, func(f doctor.Finding) bool { return f.Result == doctor.Failure }) {
				return errors.New("some checks have failed")
			}
			return err
		},
	}
}

func decodeCommand() *cli.Command {
	command := commandOn("decode", "read a capture of a PT link, and list what the PT profile does not understand; it needs no daemon",
		&cli.StringFlag{Name: "file", Usage: "the pcap or pcapng `FILE`"}, []cli.Flag{
			&cli.StringFlag{Name: "core", Usage: "use the profile of the core with this `NAME`", DefaultText: "the first in the configuration, else the built-in profile"},
			&cli.StringFlag{Name: "address", Usage: "the eSCC's `IP:PORT` in the capture", DefaultText: "found by the look of pSIP"},
		}, decode)
	command.ArgsUsage = "[FILE]"
	return command
}

func profileFor(c *cli.Context) (profile.Profile, error) {
	settings, err := loadConfig(c)
	var cores []pdt.CoreSettings
	if settings.PDT != nil {
		cores = settings.PDT.Cores
	}
	if i := slices.IndexFunc(cores, func(core pdt.CoreSettings) bool { return !c.IsSet("core") || core.Name == c.String("core") }); i >= 0 {
		return cores[i].Profile, nil
	}
	if err == nil && c.IsSet("core") {
		err = fmt.Errorf("the configuration has no core %q", c.String("core"))
	}
	return profile.Default(), err
}

func decode(c *cli.Context, path string) error {
	address, err := netip.ParseAddrPort(c.String("address"))
	if err != nil && c.IsSet("address") {
		return misuse(c, "--address must be an IP address and a port, such as 192.0.2.1:5060")
	}
	p, err := profileFor(c)
	if err != nil {
		return err
	}
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	checker := ptcheck.New(&p, address)
	totals, err := capture.Read(file, checker.Add)
	if err != nil && totals.Frames == 0 {
		return fmt.Errorf("%s %w", path, err)
	}
	warnOfGaps(c.App.ErrWriter, err != nil, fmt.Sprint(path, " ", err))
	warnOfGaps(c.App.ErrWriter, totals.Truncated > 0, fmt.Sprint(totals.Truncated, " packets were captured only in part; capture again with tcpdump -s 0"))
	if checker.Messages == 0 {
		return fmt.Errorf("none of the %d packets in %s looks like pSIP over UDP; name the eSCC with --address", totals.Frames, path)
	}
	err = show(c, checker.Report, func(r ptcheck.Report) [][]string {
		summary := line(fmt.Sprintf("%d messages, %d voice packets and %d floor packets; %d others were passed over", r.Messages, r.Voice, r.Floor, r.Other))
		if len(r.Findings) == 0 {
			return append(summary, []string{"the profile understands all of them"})
		}
		return append(summary, table([]string{"COUNT", "FIRST IN", "FROM", "NOT UNDERSTOOD", "PROFILE KEY, OR WHAT HAPPENS"}, func(f ptcheck.Finding) []string {
			return []string{number(f.Count), fmt.Sprint("frame ", f.Frame), f.From.String(), f.What, f.Remedy}
		})(r.Findings)...)
	})
	if err == nil && len(checker.Findings) > 0 {
		return fmt.Errorf("the profile does not understand %d things", len(checker.Findings))
	}
	return err
}
