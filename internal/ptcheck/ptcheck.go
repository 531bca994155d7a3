// Package ptcheck reads a capture of a PT link, and lists what a PT profile does not understand in it.
package ptcheck

import (
	"cmp"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"trunkgate/internal/capture"
	"trunkgate/internal/profile"
)

const maxFindings, maxEnds = 500, 100_000

// A Finding is one thing that is not understood, however often it comes.
type Finding struct {
	What string `json:"what"`
	// Remedy names the key of the profile that would mend it, or else says what the gateway does with it.
	Remedy string         `json:"remedy"`
	Count  int            `json:"count"`
	Frame  int            `json:"first_frame"`
	From   netip.AddrPort `json:"first_from"`
}

// A Report is what a capture held.
type Report struct {
	Messages int `json:"messages"`
	Voice    int `json:"voice_packets"`
	Floor    int `json:"floor_packets"`
	// Other counts the datagrams that are not on the PT link.
	Other    int       `json:"other_packets"`
	Findings []Finding `json:"findings"`
}

// A Checker is given a capture's datagrams in order.
type Checker struct {
	Profile *profile.Profile
	// Core, if set, is the address whose datagrams are on the link. Otherwise they are known by their look.
	Core netip.AddrPort
	Report

	at         capture.Datagram
	signalling map[netip.AddrPort]bool
	// media holds each end that pSDP has named. hosts holds those that have sent pSDP which cannot be read.
	media map[netip.AddrPort]profile.Description
	hosts map[netip.Addr]bool
}

// New returns a checker that has seen nothing.
func New(p *profile.Profile, core netip.AddrPort) *Checker {
	return &Checker{
		Profile: p, Core: core, Report: Report{Findings: []Finding{}},
		signalling: map[netip.AddrPort]bool{}, media: map[netip.AddrPort]profile.Description{}, hosts: map[netip.Addr]bool{},
	}
}

// pSIP begins with a status alone, or has a URI of its own kind.
var looksLikePSIP = regexp.MustCompile(`^\s*(\d{3}[^\n]{0,40}\n[^\n]*:|[A-Z]{1,10} [pgs]:)`)

// Add checks one datagram.
func (c *Checker) Add(d capture.Datagram) {
	c.at = d
	_, fromMedia := c.media[d.From]
	_, toMedia := c.media[d.To]
	isRTP := len(d.Data) >= 12 && d.Data[0]>>6 == 2
	switch {
	case len(strings.TrimSpace(string(d.Data))) == 0:
		c.Other++
	case d.From == c.Core || d.To == c.Core || c.signalling[d.From] && c.signalling[d.To] || !c.Core.IsValid() && looksLikePSIP.Match(d.Data):
		if c.Messages++; len(c.signalling) < maxEnds {
			c.signalling[d.From], c.signalling[d.To] = true, true
		}
		c.checkMessage(d.Data)
	case fromMedia && toMedia, isRTP && (fromMedia || c.hosts[d.From.Addr()]) && (toMedia || c.hosts[d.To.Addr()]):
		c.checkMedia(d.Data, cmp.Or(c.media[d.From], c.media[d.To]), c.media[d.To])
	default:
		c.Other++
	}
}

// find notes something. Its text must hold no secret, and nothing that differs from call to call.
func (c *Checker) find(remedy, format string, args ...any) {
	what := fmt.Sprintf(format, args...)
	if len(c.Findings) >= maxFindings && !slices.ContainsFunc(c.Findings, func(f Finding) bool { return f.What == what }) {
		what, remedy = "other findings", "mend those above, and run this again"
	}
	i := slices.IndexFunc(c.Findings, func(f Finding) bool { return f.What == what })
	if i < 0 {
		i, c.Findings = len(c.Findings), append(c.Findings, Finding{What: what, Remedy: remedy, Frame: c.at.Frame, From: c.at.From})
	}
	c.Findings[i].Count++
}
