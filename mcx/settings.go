package mcx

import (
	"net/netip"
	"time"

	"trunkgate/internal/media"
)

// Settings is the mcx section of the configuration.
type Settings struct {
	Listen    netip.AddrPort `yaml:"listen"`
	TLSListen netip.AddrPort `yaml:"tls_listen"`
	// Domain holds our users and groups, as sip:NUMBER@Domain.
	Domain      string `yaml:"domain"`
	Certificate string `yaml:"certificate"`
	Key         string `yaml:"key"`
	CA          string `yaml:"ca"`
	// MediaAddress replaces media.address where the peers are on another network.
	MediaAddress netip.Addr `yaml:"media_address"`

	Heartbeat      time.Duration `yaml:"heartbeat"` // 0 for none
	T1             time.Duration `yaml:"t1"`
	SessionExpires time.Duration `yaml:"session_expires"`
	MinSession     time.Duration `yaml:"min_session"`

	VideoSenders int `yaml:"video_senders"`
	// VideoAudio plays a video call's sound in its group's voice call.
	VideoAudio bool `yaml:"video_audio"`

	FilesListen  netip.AddrPort `yaml:"files_listen"`
	FileLifetime time.Duration  `yaml:"file_lifetime"`

	Peers []PeerSettings `yaml:"peers"`
}

// PeerSettings describes one MC system.
type PeerSettings struct {
	Name      string         `yaml:"name"`
	Address   netip.AddrPort `yaml:"address"`
	Domains   []string       `yaml:"domains"`
	Transport string         `yaml:"transport"`
	TLSName   string         `yaml:"tls_name"`
	// ServiceIdentity is where requests go. In it, {service} stands for mcptt, mcvideo or mcdata.
	ServiceIdentity string `yaml:"service_identity"`

	// Fallback is the user whose number and rights its unmapped users have.
	Fallback           string `yaml:"fallback"`
	RequireAffiliation bool   `yaml:"require_affiliation"`
	MayLocate          bool   `yaml:"may_locate"`
	// ChatGroups are the MC IDs of its groups whose calls nobody is invited to.
	ChatGroups []string `yaml:"chat_groups"`

	Codecs         []media.Codec `yaml:"codecs"`
	MediaSources   []netip.Addr  `yaml:"media_sources"`
	AlwaysLatch    bool          `yaml:"always_latch"`
	VideoSSRCField int           `yaml:"video_ssrc_field"`

	// FileServers are the beginnings of the URLs at which it may offer files.
	FileServers   []string       `yaml:"file_servers"`
	FileToken     string         `yaml:"file_token"`
	FileTokenFile string         `yaml:"file_token_file"`
	FileClients   []netip.Prefix `yaml:"file_clients"`
}
