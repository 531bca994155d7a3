package config

import (
	"fmt"
	"net/netip"
	"strings"
)

// A Listener is a port that the box opens.
type Listener struct {
	Key      string
	Address  netip.AddrPort
	UDP, TCP bool
	// OfMember says that every member has it, and not only the active box.
	OfMember bool
}

// Listeners returns those whose port is given.
func (c *Config) Listeners() (list []Listener) {
	const udp, tcp, member = 1, 2, 4
	add := func(key string, address netip.AddrPort, traits int) {
		if address.Port() != 0 {
			list = append(list, Listener{key, address, traits&udp != 0, traits&tcp != 0, traits&member != 0})
		}
	}
	add("admin.listen", c.Admin.Listen, tcp|member)
	if c.EPoC != nil {
		add("epoc.listen", c.EPoC.Listen, udp|tcp)
		add("epoc.tls_listen", c.EPoC.TLSListen, tcp)
		add("epoc.https_listen", c.EPoC.HTTPSListen, tcp)
		add("epoc.location_listen", c.EPoC.LocationListen, udp)
	}
	if c.PDT != nil {
		add("pdt.listen", c.PDT.Listen, udp)
		add("pdt.location_listen", c.PDT.LocationListen, udp)
	}
	if c.MCX != nil {
		add("mcx.listen", c.MCX.Listen, udp|tcp)
		add("mcx.tls_listen", c.MCX.TLSListen, tcp)
		add("mcx.files_listen", c.MCX.FilesListen, tcp)
	}
	if c.PCF != nil {
		add("pcf.callback_listen", c.PCF.CallbackListen, tcp)
	}
	if c.SNMP != nil {
		add("snmp.listen", c.SNMP.Listen, udp|member)
	}
	if c.HA != nil {
		self, _ := c.HA.Self()
		add("ha.members", self.Address, tcp|member)
	}
	return list
}

func (c *Config) checkListeners(r *report) {
	list := c.Listeners()
	for i, l := range list {
		for _, other := range list[:i] {
			a, b := l.Address.Addr(), other.Address.Addr()
			clash := l.Address.Port() == other.Address.Port() && (l.UDP && other.UDP || l.TCP && other.TCP) && (a == b || a.IsUnspecified() || b.IsUnspecified())
			r.need(!clash, l.Key, fmt.Sprintf("%s is taken by %s", l.Address, other.Key))
		}
	}
}

// Warnings lists what is allowed, but most likely not meant.
func (c *Config) Warnings() []string {
	var warnings []string
	if c.HA != nil && !c.Witness() && !c.Virtual(c.Media.Address) {
		warnings = append(warnings, fmt.Sprintf("media.address %s is not a virtual address, so calls will lose their voice in a takeover", c.Media.Address))
	}
	if c.Transcoding != nil && c.Transcoding.LabStandIn {
		warnings = append(warnings, "transcoding.lab_stand_in is set: real radios and terminals will play the transcoded voice as noise")
	}
	if !c.Admin.Listen.Addr().IsLoopback() && c.Admin.Certificate == "" {
		warnings = append(warnings, "without admin.certificate, other hosts get only /healthz and /readyz")
	}
	if s := c.SNMP; s != nil && !s.Listen.Addr().IsLoopback() && len(s.Allow) == 0 {
		warnings = append(warnings, "snmp.allow is empty, so any host may try the community and the users")
	}
	for _, l := range c.Listeners() {
		own := strings.HasPrefix(l.Key, "pdt.") && c.PDT.MediaAddress.IsValid() || strings.HasPrefix(l.Key, "mcx.") && c.MCX.MediaAddress.IsValid()
		service := !l.OfMember
		if service && c.HA != nil && !c.Witness() && !c.Virtual(l.Address.Addr()) && !l.Address.Addr().IsUnspecified() {
			warnings = append(warnings, fmt.Sprintf("%s is %s, which is not a virtual address and so will not move in a takeover", l.Key, l.Address))
		}
		if service && !own && !l.Address.Addr().IsLoopback() && c.Media.Public().IsLoopback() {
			warnings = append(warnings, fmt.Sprintf("%s is %s but media.address is on loopback, so calls from other hosts will have no voice", l.Key, l.Address))
		}
	}
	return warnings
}
