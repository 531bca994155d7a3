package config

import (
	"fmt"
	"strings"
	"time"

	"trunkgate/gateway"
	"trunkgate/internal/media"
	"trunkgate/mcx"
)

// checkMCX also puts domains and transports in lower case.
func checkMCX(r *report, s *mcx.Settings) {
	s.Domain = strings.ToLower(s.Domain)
	r.need(hostName.MatchString(s.Domain), "mcx.domain", fmt.Sprintf("%q must be the domain of our own MC IDs, such as iwf.example", s.Domain))
	secure := s.Certificate != ""
	r.need(s.Certificate+s.Key+s.CA == "" || secure && s.Key != "" && s.CA != "", "mcx.certificate", "goes together with mcx.key and mcx.ca; give all three, or none")
	r.need(secure || !s.TLSListen.IsValid(), "mcx.tls_listen", "needs mcx.certificate, mcx.key and mcx.ca")
	r.reachable("mcx.media_address", s.MediaAddress)
	if s.Heartbeat != 0 {
		r.between("mcx.heartbeat", s.Heartbeat, 50*time.Millisecond, 5*time.Minute)
	}
	r.between("mcx.t1", s.T1, 10*time.Millisecond, 2*time.Second)
	r.between("mcx.min_session", s.MinSession, time.Second, 24*time.Hour)
	r.between("mcx.session_expires", s.SessionExpires, s.MinSession, 24*time.Hour)
	r.between("mcx.file_lifetime", s.FileLifetime, time.Second, 30*24*time.Hour)
	r.need(s.VideoSenders >= 1 && s.VideoSenders <= 64, "mcx.video_senders", "must be 1 to 64")
	r.need(len(s.Peers) > 0, "mcx.peers", "must list at least one peer; remove the mcx section to switch it off")
	owners := map[string]string{s.Domain: "mcx.domain"}
	for i := range s.Peers {
		key, p := fmt.Sprintf("mcx.peers[%d].", i), &s.Peers[i]
		checkPeer(r, key, p)
		r.need(p.Transport != "tls" || s.TLSListen.IsValid(), key+"transport", "tls needs mcx.tls_listen")
		for _, domain := range p.Domains {
			r.need(owners[domain] == "", key+"domains", fmt.Sprintf("%s belongs to %s already", domain, owners[domain]))
			owners[domain] = p.Name
		}
		for _, other := range s.Peers[:i] {
			r.need(other.Name != p.Name, key+"name", fmt.Sprintf("%q is used twice", p.Name))
			overlap := other.Address == p.Address || other.Address.Addr() == p.Address.Addr() && other.Transport == "tls" && p.Transport == "tls"
			r.need(!overlap, key+"address", fmt.Sprintf("%s cannot be told from %s", p.Address, other.Name))
			r.need(p.Fallback == "" || other.Fallback != p.Fallback, key+"fallback", fmt.Sprintf("%s is that of %s already", p.Fallback, other.Name))
		}
	}
}

func checkPeer(r *report, key string, p *mcx.PeerSettings) {
	r.peer(key, p.Name, p.Address)
	r.need(p.Name != "pdt" && p.Name != "local", key+"name", fmt.Sprintf("%q means something else in --home; choose another", p.Name))
	p.Transport = strings.ToLower(p.Transport)
	r.oneOf(key+"transport", p.Transport, "udp", "tcp", "tls")
	r.need(len(p.Domains) > 0, key+"domains", "must list the domains of its MC IDs, such as [mc.example]")
	for i, domain := range p.Domains {
		p.Domains[i] = strings.ToLower(domain)
		r.need(hostName.MatchString(domain), key+"domains", fmt.Sprintf("%q must be a domain such as mc.example", domain))
	}
	r.need(p.ServiceIdentity == "" || gateway.CanonicalURI(p.ServiceIdentity) != "", key+"service_identity", "must be a URI such as sip:{service}@mc.example")
	r.need(strings.Trim(p.Fallback, "0123456789") == "", key+"fallback", fmt.Sprintf("%q must be the number of a user", p.Fallback))
	r.need(len(p.Codecs) > 0, key+"codecs", "must list at least one codec")
	for _, codec := range p.Codecs {
		r.oneOf(key+"codecs", string(codec), string(media.AMRWB), string(media.AMR), string(media.PCMA), string(media.NVOC), string(media.NVOCFEC))
	}
	r.need(p.VideoSSRCField == 23 || p.VideoSSRCField == 24, key+"video_ssrc_field", "must be 23 or 24")
	r.need(p.FileToken == "" || p.FileTokenFile == "", key+"file_token", "give either it or file_token_file")
	for _, server := range p.FileServers {
		r.url(key+"file_servers", server, "https://files.mc.example/fd")
	}
}
