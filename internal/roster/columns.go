package roster

import (
	"fmt"
	"slices"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/sheet"
)

// The headings after sheet.Otherwise often mean something else too: 电话 beside 用户号码 is a way to reach the person.
var (
	userColumn = sheet.Column{
		"mdn", "号码", "用户号码", "手机号", "手机号码",
		sheet.Otherwise, "终端号码", "终端号", "用户号", "个呼号", "个呼号码",
		sheet.Otherwise, "电话", "电话号码", "手机",
	}
	groupColumn = sheet.Column{
		"gdn", "号码", "群组", "群组号码", "组号",
		sheet.Otherwise, "通话组号码", "通话组号", "组呼号", "组呼号码", "群组号",
		sheet.Otherwise, "通话组",
	}
	membershipColumn = sheet.Column{"groups", "group", "群组", "所属群组", sheet.Otherwise, "通话组"}
	groupNameColumn  = sheet.Column{"name", "名称", "群组名称", "姓名", "用户名称", sheet.Otherwise, "通话组名称", "组名", "组名称"}
	idColumn         = sheet.Column{"mc_id", "MC标识"}
)

// Users is the layout of a list of users.
var Users = Layout[gateway.UserEdit]{
	Columns: []sheet.Column{
		userColumn, {"isi", "空口地址"}, {"name", "姓名", "名称", "用户名称"},
		{"password", "密码"}, membershipColumn, {"priority", "优先级"}, idColumn, {"permissions", "权限"},
	},
	settle: settleUsers, key: withoutCountry,
	Keys: sheet.Numbers,
	read: func(r *cellReader) gateway.UserEdit {
		return gateway.UserEdit{
			ISI: integer[int64](r, "isi"), Name: r.text("name"), Password: r.password(), Groups: r.numbers("groups"),
			Priority: integer[int](r, "priority"), MCID: r.text("mc_id"), Permissions: r.list("permissions"),
		}
	},
}

// Groups is that of a list of groups.
var Groups = Layout[gateway.GroupEdit]{
	Columns: []sheet.Column{groupColumn, {"gsi", "空口地址"}, groupNameColumn, {"home", "归属"}, idColumn},
	settle:  settleGroups,
	Keys:    sheet.Numbers,
	read: func(r *cellReader) gateway.GroupEdit {
		e := gateway.GroupEdit{GSI: integer[int64](r, "gsi"), Name: r.text("name"), Home: r.filled("home"), MCID: r.text("mc_id")}
		if e.GSI != nil && *e.GSI == 0 { // as `group list` shows a group without one
			e.GSI = nil
		}
		return e
	},
}

// Aircraft is that of a list of aircraft.
var Aircraft = Layout[gateway.AircraftEdit]{
	Columns: []sheet.Column{
		idColumn, {"name", "姓名", "名称", "用户名称", "群组名称"},
		{"network", "networks", "网段"}, {"platform", "平台"}, {"ue_address", "终端地址"},
	},
	settle: settleAircraft,
	Keys:   func(cell string) ([]string, error) { return []string{cell}, nil },
	read: func(r *cellReader) gateway.AircraftEdit {
		return gateway.AircraftEdit{Name: r.text("name"), Networks: r.list("network"), Platform: r.filled("platform"), UEAddress: r.text("ue_address")}
	},
}

// withoutCountry takes 86 off a mobile number. A spreadsheet takes +8613900000003 for a number, and drops the plus.
func withoutCountry(mdn string) string {
	if national, ok := strings.CutPrefix(mdn, "86"); ok && sheet.IsMobile(national) {
		return national
	}
	return mdn
}

// notOfUsers refuses a list of users with their groups, which would give each group a person's name or address.
func notOfUsers(t sheet.Table) error {
	ofPerson := sheet.Column{"姓名", "用户名称"}
	ofGroup := sheet.Column{"群组名称", "通话组名称", "组名", "组名称"}
	key, name := t.Headings["gdn"], t.Headings["name"]
	sign := firstOf(t.Ignored, slices.Concat(userColumn, sheet.Column{"isi", "password", "密码"}))
	if sign == "" && ofPerson.Matches(name) && (sheet.Column{"号码", "群组", "通话组"}).Matches(key) {
		sign = name
	}
	harmless := (name == "" || ofGroup.Matches(name)) && t.Headings["mc_id"] == "" &&
		!(sheet.Column{"空口地址"}).Matches(t.Headings["gsi"])
	if sign == "" || harmless {
		return nil
	}
	return fmt.Errorf("looks like a list of users, by its column %q; "+
		"use `user import`, or remove or rename that column", sign)
}

// notOfGroups refuses a list of groups whose numbers are headed just 号码.
func notOfGroups(t sheet.Table) error {
	sign := firstOf(t.Ignored, sheet.Column{"gsi", "群组名称", "通话组名称"})
	if sign == "" || t.Headings["name"] != "" || !(sheet.Column{"号码"}).Matches(t.Headings["mdn"]) {
		return nil
	}
	return fmt.Errorf("looks like a list of groups, by its column %q; use `group import`, or remove that column", sign)
}

func firstOf(headings []string, column sheet.Column) string {
	if at := slices.IndexFunc(headings, column.Matches); at >= 0 {
		return headings[at]
	}
	return ""
}
