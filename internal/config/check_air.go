package config

import (
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"trunkgate/a2"
	"trunkgate/gateway"
	"trunkgate/pcf"
)

var (
	deviceName          = regexp.MustCompile(`^[A-Za-z0-9_-]{1,15}$`)
	sliceDifferentiator = regexp.MustCompile(`^([0-9A-Fa-f]{6})?$`)
)

// checkA2 also puts IDs and networks in their canonical form.
func (c *Config) checkA2(r *report) {
	s := c.A2
	r.need(c.MCX != nil, "a2", "needs an mcx section: aircraft connect through an MC system")
	r.need(deviceName.MatchString(s.Device), "a2.device", fmt.Sprintf("%q must be 1 to 15 letters, digits and hyphens", s.Device))
	r.need(s.MTU >= 1280 && s.MTU <= 9000, "a2.mtu", "must be 1280 to 9000")
	r.need(s.DSCP >= 0 && s.DSCP <= 63, "a2.dscp", "must be 0 to 63")
	r.need(s.LinkKbps >= 64 && s.LinkKbps <= 1_000_000, "a2.link_kbps", "must be 64 to 1000000")
	r.between("a2.quiet", s.Quiet, 100*time.Millisecond, time.Hour)
	last := s.LastPort
	r.need(s.FirstPort >= 1024 && s.FirstPort <= last && last <= 65535 && (s.FirstPort > int(c.Media.Ports.Last) || last < int(c.Media.Ports.First)), "a2.first_port",
		fmt.Sprintf("%d to a2.last_port %d must be within 1024-65535 and outside media.ports", s.FirstPort, last))
	r.need(len(s.Platforms) > 0, "a2.platforms", "must list at least one platform; remove the a2 section to switch it off")
	for i := range s.Platforms {
		key, p := fmt.Sprintf("a2.platforms[%d].", i), &s.Platforms[i]
		p.ID = gateway.CanonicalURI(p.ID)
		r.need(p.ID != "", key+"id", "must be a URI such as sip:utm@iwf.example")
		r.need(!slices.ContainsFunc(s.Platforms[:i], func(other a2.Platform) bool { return other.ID == p.ID }), key+"id", p.ID+" is used twice")
		r.need(len(p.Networks) > 0, key+"networks", "must list the platform's networks, such as [192.0.2.0/24]")
		for j, network := range p.Networks {
			p.Networks[j] = network.Masked()
			r.need(p.Networks[j].Addr().IsGlobalUnicast(), key+"networks", fmt.Sprintf("%s must be a unicast network of the platform's own", network))
		}
	}
}

func (r *report) url(key, text, example string) {
	u, err := url.Parse(text)
	r.need(err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil, key, "must be a URL without a password, such as "+example)
}

func checkPCF(r *report, s *pcf.Settings) {
	r.url("pcf.url", s.URL, "http://127.0.0.1:7777")
	r.need(s.CallbackListen.IsValid(), "pcf.callback_listen", "must give the IP address and port at which the PCF calls back")
	if s.CallbackURL != "" || s.CallbackListen.Addr().IsUnspecified() {
		r.url("pcf.callback_url", s.CallbackURL, "http://192.0.2.10:7778; it is needed if pcf.callback_listen is not one address")
	}
	r.need((s.Certificate == "") == (s.Key == ""), "pcf.certificate", "goes together with pcf.key")
	r.need(s.SST >= 0 && s.SST <= 255 && (s.SD == "" || s.SST > 0), "pcf.sst", "must be 1 to 255 to name a slice")
	r.need(sliceDifferentiator.MatchString(s.SD), "pcf.sd", "must be six hexadecimal digits")
	r.between("pcf.timeout", s.Timeout, 100*time.Millisecond, 5*time.Minute)
	r.between("pcf.retry", s.Retry, 10*time.Millisecond, time.Minute)
	r.oneOf("pcf.patch_form", s.PatchForm, "auto", "wrapped", "bare")
	s.CommandMediaType = strings.ToUpper(s.CommandMediaType)
	r.oneOf("pcf.command_media_type", s.CommandMediaType, "CONTROL", "DATA", "APPLICATION")
	r.need(s.CommandKbps > 0, "pcf.command_kbps", "must be above 0")
	r.need(s.VideoKbps > 0, "pcf.video_kbps", "must be above 0")
	if o := s.OAuth2; o != nil {
		r.url("pcf.oauth2.token_url", o.TokenURL, "https://nrf.example/oauth2/token")
		r.need(o.InstanceID != "", "pcf.oauth2.nf_instance_id", "must be the UUID by which the NRF knows this gateway")
		r.need(o.ClientSecret == "" || o.ClientSecretFile == "", "pcf.oauth2.client_secret", "give either it or client_secret_file")
	}
}

// PeerAddresses lists those of every system that the file names.
func (c *Config) PeerAddresses() (list []netip.Addr) {
	for i := 0; c.MCX != nil && i < len(c.MCX.Peers); i++ {
		list = append(append(list, c.MCX.Peers[i].Address.Addr()), c.MCX.Peers[i].MediaSources...)
	}
	for i := 0; c.PDT != nil && i < len(c.PDT.Cores); i++ {
		list = append(append(list, c.PDT.Cores[i].Address.Addr()), c.PDT.Cores[i].MediaSources...)
	}
	for i := 0; c.HA != nil && i < len(c.HA.Members); i++ {
		list = append(list, c.HA.Members[i].Address.Addr())
	}
	return list
}
