package main

import "strings"

// examples are shown in the help of the command that each begins with.
const examples = `
demo
demo --keep
serve --config /etc/trunkgate/trunkgate.yaml
config check /etc/trunkgate/trunkgate.yaml
config reload
status
status --json
doctor
load
load --play city,lowalt,rail --hold 3m
load --users 100000 --calls 100 --from 127.0.0.2/32
user add --mdn 32820200 --name 指挥车 --groups 32820900,32820901 --password-file -
user add --mdn 19900000001 --isi 1048700
user add --mdn 32820201-32820220 --groups 32820900
user set 32820200 --priority 12
user delete 32820200
user import --dry-run 名单.xlsx
user import --prune 名单.xlsx
user export 导出的用户.xlsx
user list --json
user show 32820200
user locate 32820200
user locate 32820200 --every 10s --for 1h
user regroup 32820200 --add 32820901,32820902 --remove 32820900
user regroup 32820200 --add 32820955 --name 东侧搜救组
user regroup 32820200 --rename 32820955 --name 西侧搜救组
user regroup 32820200 --replace 32820901,32820902
order list
order cancel 32820200
position list
position list --json
group add --gdn 32820900 --name 一中队
group set 32820900 --home local
group delete 32820900
group import --dry-run 群组.csv
group export 导出的群组.xlsx
group list
group show 32820900
aircraft add --mc-id sip:uav1@mc.example --network 203.0.113.0/28 --platform sip:utm@iwf.example
aircraft set sip:uav1@mc.example --ue-address 198.51.100.7
aircraft delete sip:uav1@mc.example
aircraft import --dry-run 无人机.xlsx
aircraft export 导出的无人机.xlsx
aircraft list
aircraft show sip:uav1@mc.example
link list
link release sip:uav1@mc.example
number explain 32820200
registration list
registration kick 32820200
call list
call show 32820900
call release 32820900
call release id:481516
call eject 32820900 --mdn 32820201
floor release 32820900
message send --to 32820900 --text 全体撤离
message send --to 32820200 --status 12
alarm list
alarm ack 12
alarm ack all
alarm history --severity critical --since 7d
alarm export --since 30d 告警.xlsx
account add 王值班 --role operator --password-file -
account add prometheus --role viewer --token
account set 王值班 --password-file -
account delete 王值班
account list
mib print
record list --user 32820200 --since 2h
record list --group 32820900 --cause no_answer
record export --since 2026-12-01 --until 2026-12-31 十二月.xlsx
record show 481516
record stats --by day --since 7d
audit list --target 32820200
audit export --since 30d audit.csv
trace --user 32820200
trace --call 481516
trace --group 32820900 --since 5m --for 0s --pcapng call.pcapng
decode pt-link.pcap
decode --core city --address 192.0.2.20:5060 pt-link.pcap
ha status
ha switchover
ha drain
ha undrain
ha takeover --force
ha replace b
backup directory.backup
restore directory.backup --dry-run
restore directory.backup
completion bash
version
`

func examplesOf(command string) (lines []string) {
	for line := range strings.Lines(examples) {
		if line = strings.TrimSpace(line); strings.HasPrefix(line+" ", command+" ") {
			lines = append(lines, "trunkgate "+line)
		}
	}
	return lines
}
