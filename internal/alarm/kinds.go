package alarm

import "time"

// A Wording is a kind's name and what to do about it, in one language.
type Wording struct {
	Title  string `json:"title"`
	Advice string `json:"advice"`
}

// A Kind is what alarms with one name have in common.
type Kind struct {
	English Wording `json:"en"`
	Chinese Wording `json:"zh"`

	// ofBox marks a fault of one member, which only that can see. Any other is the active box's to follow.
	ofBox bool
	// delay is how long the fault must last to count.
	delay time.Duration
	// latches keeps it until it has been acknowledged, since its cause may pass before anybody looks.
	latches bool
	// urgent exempts it from damping: each one is news.
	urgent bool
}

// Kinds holds every kind by its name. Names are public interface.
var Kinds = map[string]Kind{
	"emergency_call": {
		English: Wording{"Emergency call", "Make sure that a dispatcher has answered. If it was refused, `record list` says why."},
		Chinese: Wording{"紧急呼叫", "请确认调度员已应答。如呼叫被拒绝，可在记录中查看原因。"}, latches: true, urgent: true,
	},
	"emergency_alert": {
		English: Wording{"Emergency alert", "Make sure that a dispatcher has reached the user."},
		Chinese: Wording{"紧急告警", "请确认调度员已联系到该用户。"}, urgent: true,
	},
	"core_down": {
		English: Wording{"Radio core down", "Check the eSCC and the network to it. The gateway retries and rejoins by itself."},
		Chinese: Wording{"集群核心网中断", "请检查 eSCC 及其网络。网关会自动重试并恢复。"},
	},
	"island_mode": {
		English: Wording{"Island mode", "Tell the dispatchers that radios and terminals cannot hear each other until the core is back."},
		Chinese: Wording{"孤岛模式", "请通知调度员：核心网恢复前，对讲机与公网终端无法互通。"},
	},
	"peer_down": {
		English: Wording{"MC system down", "Check the MC system, the network to it and, over TLS, both certificates."},
		Chinese: Wording{"MC 系统中断", "请检查 MC 系统及其网络；使用 TLS 时还应检查双方证书。"},
	},
	"trunk_down": {
		English: Wording{"PoC trunk down", "Check the PoC server and the network to it. Its users rejoin running calls when it answers again."},
		Chinese: Wording{"PoC 中继中断", "请检查 PoC 服务器及其网络。恢复应答后，其用户会自动重新加入进行中的呼叫。"},
	},
	"pcf_down": {
		English: Wording{"PCF down", "Check the PCF and the route to pcf.url. Calls go on without guaranteed bearers."},
		Chinese: Wording{"PCF 中断", "请检查 PCF 及到 pcf.url 的路由。呼叫继续，但没有保障承载。"},
	},
	"bearer_failed": {
		English: Wording{"5G bearer failed", "Ask the mobile operator whether the device has a session, and a policy that allows the bearer."},
		Chinese: Wording{"5G 承载失败", "请向运营商确认该终端已建立会话，且策略允许该承载。"},
	},
	"link_quiet": {
		English: Wording{"Command link silent", "Tell the pilot at once, and check the aircraft's radio link. `link list` shows the last packet."},
		Chinese: Wording{"指控链路静默", "请立即通知飞手，并检查无人机的无线链路。"},
	},
	"a2_routing": {
		English: Wording{"Aircraft cannot be routed", "Turn IP forwarding on, remove any route that overlaps an aircraft's network, and check the route to its platform."},
		Chinese: Wording{"无人机路由故障", "请开启 IP 转发，删除与无人机网段重叠的路由，并检查到平台的路由。"},
	},
	"group_home_conflict": {
		English: Wording{"Group has two homes", "Agree with the peer which system controls the group, and set it with `group set --home`."},
		Chinese: Wording{"群组归属冲突", "请与对端确认由哪个系统控制该群组，并修改群组归属。"},
	},
	"no_vocoder": {
		English: Wording{"No vocoder", "Set transcoding.vocoder to the site's licensed plug-in, or let both sides use PCMA."},
		Chinese: Wording{"缺少声码器", "请在 transcoding.vocoder 配置已授权的插件，或让双方使用 PCMA。"},
	},
	"overload": {
		English: Wording{"Overload", "Look at the traffic and the drops. Block a flood at the firewall; for real growth, add a pair."},
		Chinese: Wording{"过载", "请查看业务量和丢弃计数。异常流量应在防火墙拦截；业务增长则应扩容。"},
	},
	"ports_low": {
		English: Wording{"Ports running out", "Widen the range in the configuration, and restart the boxes in turn."},
		Chinese: Wording{"端口即将用尽", "请在配置中扩大端口范围，并依次重启两台设备。"},
	},
	"takeover": {
		English: Wording{"Takeover", "If this was not planned, read the other box's log and bring it back. Then acknowledge."},
		Chinese: Wording{"主备倒换", "如非计划操作，请查看另一台设备的日志并使其恢复，然后确认本告警。"}, latches: true, urgent: true,
	},
	"standby_lost": {
		English: Wording{"Other box lost", "Bring it back soon: a second loss stops the service."},
		Chinese: Wording{"备机失联", "请尽快恢复：再有一台故障将导致业务中断。"}, delay: time.Second,
	},
	"witness_lost": {
		English: Wording{"Witness lost", "Bring it back soon: without it, the loss of either box stops the service."},
		Chinese: Wording{"见证节点失联", "请尽快恢复：此时任一设备故障都将导致业务中断。"}, delay: time.Second,
	},
	"member_not_ready": {
		English: Wording{"Member not ready", "`ha status` says why. Undrain it, or mend its disk or its link."},
		Chinese: Wording{"成员未就绪", "请用 ha status 查看原因：解除排空，或修复其磁盘、链路。"}, delay: time.Second,
	},
	"replication_lag": {
		English: Wording{"Replication lag", "Check that member's disk and the cluster network. Do not switch over until it has caught up."},
		Chinese: Wording{"复制滞后", "请检查该成员的磁盘和集群网络。追平之前请勿倒换。"}, delay: 3 * time.Second,
	},
	"no_active_box": {
		English: Wording{"No active box", "Bring a majority of the members back. Only if the other box is really off, use `ha takeover --force`."},
		Chinese: Wording{"没有主用设备", "请恢复多数成员。仅在确认另一台设备已关机时，才可强制接管。"},
	},
	"read_only": {
		English: Wording{"Provisioning is read-only", "Bring the missing members back, or mend the disk. Calls go on meanwhile."},
		Chinese: Wording{"配置只读", "请恢复失联的成员或修复磁盘。期间呼叫不受影响。"}, delay: time.Second,
	},
	"clock_skew": {
		English: Wording{"Clocks differ", "Keep both boxes on the same NTP servers."},
		Chinese: Wording{"时钟偏差", "请让两台设备使用相同的 NTP 服务器。"},
	},
	"authentication_failures": {
		English: Wording{"Authentication failures", "The log names the numbers and addresses. Mend a wrong password, or block the source."},
		Chinese: Wording{"认证失败过多", "日志中有相应的号码和地址。请更正密码，或屏蔽来源。"}, ofBox: true,
	},
	"codec_worker": {
		English: Wording{"Transcoding fault", "Run `doctor` on that box, and install what it says is missing."},
		Chinese: Wording{"转码故障", "请在该设备上运行 doctor，并安装缺少的组件。"}, ofBox: true,
	},
	"disk_low": {
		English: Wording{"Disk running out", "Free space on that box, or lower records.max_mb. A box with a full disk can serve only read-only."},
		Chinese: Wording{"磁盘即将用尽", "请清理该设备的磁盘，或调低 records.max_mb。磁盘写满的设备只能以只读方式提供业务。"}, ofBox: true,
	},
	"records_at_risk": {
		English: Wording{"Records at risk", "Mend the disk or raise records.max_mb, and export what must be kept."},
		Chinese: Wording{"记录可能丢失", "请修复磁盘或调高 records.max_mb，并导出需要保留的记录。"}, ofBox: true,
	},
	"store_damaged": {
		English: Wording{"Store damaged", "Run `doctor` on that box, and do what it says. Take a backup first, under a new name."},
		Chinese: Wording{"存储损坏", "请先以新文件名备份，再在该设备上运行 doctor 并按提示处理。"}, ofBox: true,
	},
	"restore_unfinished": {
		English: Wording{"Restore unfinished", "Run `restore` again with the same backup. Until then, some users are as they were before it."},
		Chinese: Wording{"恢复未完成", "请用同一备份再次执行 restore。完成前，部分用户仍是恢复前的状态。"}, delay: time.Second,
	},
	"certificate_expiring": {
		English: Wording{"Certificate running out", "Install a new one and reload the configuration. Those of mcx and pcf need a restart."},
		Chinese: Wording{"证书即将到期", "请更换证书并重新加载配置；mcx 和 pcf 的证书需重启后生效。"}, ofBox: true,
	},
}
