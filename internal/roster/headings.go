package roster

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"trunkgate/internal/sheet"
)

// settleUsers decides what the headings with more than one meaning stand for in a list of users.
func settleUsers(t *sheet.Table) error {
	if (sheet.Column{"通话组"}).Matches(t.Headings["groups"]) {
		// Lists have this column for the names of groups too, or leave it empty, and must not lose groups by it.
		keepWhereEmpty(t, "groups")
		if !slices.ContainsFunc(t.Rows, hasGroupNumber) {
			ignore(t, "groups")
		}
	}
	terminal := firstOf(t.Ignored, sheet.Column{"终端号码", "终端号", "用户号", "个呼号", "个呼号码"})
	if key := t.Headings["mdn"]; terminal != "" && (sheet.Column{"手机号", "手机号码"}).Matches(key) {
		note := fmt.Sprintf("taking %q for the users' numbers; if %q holds them, rename it to 用户号码 and remove %[1]q",
			key, terminal)
		t.Notes = append(t.Notes, note)
	}
	return notOfGroups(*t)
}

func hasGroupNumber(row sheet.Row) bool {
	return row.Detail("groups").Fault != nil || slices.ContainsFunc(sheet.List(row.Cells["groups"]), func(item string) bool {
		_, err := sheet.Numbers(item)
		return err == nil || errors.Is(err, sheet.ErrLostDigits)
	})
}

// settleGroups does so for a list of groups.
func settleGroups(t *sheet.Table) error {
	err := notOfUsers(*t)
	// Beside the usual headings, lists in use have these columns without meaning to rename anything.
	usual := groupColumn[:slices.Index(groupColumn, sheet.Otherwise)]
	if usual.Matches(t.Headings["gdn"]) && (sheet.Column{"通话组名称", "组名", "组名称"}).Matches(t.Headings["name"]) {
		ignore(t, "name")
	}
	return err
}

// settleAircraft refuses masks in a column of their own, without which each network would be one host.
func settleAircraft(t *sheet.Table) error {
	mask := firstOf(t.Ignored, sheet.Column{"mask", "netmask", "subnet mask", "prefix length", "掩码", "子网掩码", "掩码长度"})
	bare := func(row sheet.Row) bool {
		return row.Cells["network"] != "" && !strings.Contains(row.Cells["network"], "/")
	}
	if mask != "" && slices.ContainsFunc(t.Rows, bare) {
		return fmt.Errorf("has masks in the column %q; write each network with its length, such as 203.0.113.0/24", mask)
	}
	return nil
}

func keepWhereEmpty(t *sheet.Table, column string) {
	for _, row := range t.Rows {
		if row.Cells[column] == "" {
			delete(row.Cells, column)
		}
	}
}

func ignore(t *sheet.Table, column string) {
	t.Ignored = append(t.Ignored, t.Headings[column])
	delete(t.Headings, column)
	t.Rows = slices.DeleteFunc(t.Rows, func(row sheet.Row) bool {
		delete(row.Cells, column)
		for name, text := range row.Cells {
			if text != "" || row.Detail(name).Fault != nil {
				return false
			}
		}
		return true
	})
}
