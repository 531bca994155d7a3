package roster

import (
	"errors"
	"strconv"
	"strings"

	"trunkgate/gateway"
	"trunkgate/internal/sheet"
)

// A cellReader gives a row's cells as the fields of an edit, and gathers their faults. Each method
// returns nil for a column that the file does not have.
type cellReader struct {
	row    sheet.Row
	faults []gateway.ImportFault
}

func (r *cellReader) fault(column, value string, err error) {
	r.faults = append(r.faults, gateway.ImportFault{Row: r.row.Number, Column: column, Value: value, Problem: err.Error()})
}

func (r *cellReader) keys(column string, read func(string) ([]string, error)) []string {
	cell := r.row.Cells[column]
	keys, err := read(cell)
	switch {
	case cell == "":
		err = errors.New("is empty")
	case r.row.Overflows:
		err = errors.New("its row has more cells than the header; put a list in quotation marks")
	}
	if err != nil {
		r.fault(column, cell, err)
	}
	return keys
}

func (r *cellReader) text(column string) *string {
	if cell, given := r.row.Cells[column]; given {
		return &cell
	}
	return nil
}

// filled is text for a field that an empty cell leaves as it is.
func (r *cellReader) filled(column string) *string {
	if r.row.Cells[column] == "" {
		return nil
	}
	return r.text(column)
}

func integer[T int | int64](r *cellReader, column string) *T {
	cell := r.filled(column)
	if cell == nil {
		return nil
	}
	digits, err := sheet.Digits(*cell)
	n, tooLarge := strconv.ParseInt(digits, 10, 32)
	if err == nil && tooLarge != nil {
		err = errors.New("is too large")
	}
	if err != nil {
		r.fault(column, *cell, err)
	}
	return new(T(n))
}

func (r *cellReader) numbers(column string) *[]string {
	cell := r.text(column)
	if cell == nil {
		return nil
	}
	const most = 1000
	all := []string{}
	for _, item := range sheet.List(*cell) {
		numbers, err := sheet.Numbers(item)
		if all = append(all, numbers...); err == nil && len(all) > most {
			err = errors.New("makes too many")
		}
		if err != nil {
			r.fault(column, item, err)
			break
		}
	}
	return &all
}

func (r *cellReader) list(column string) *[]string {
	if cell := r.filled(column); cell != nil {
		return new(sheet.List(strings.TrimSuffix(strings.ToLower(*cell), "none")))
	}
	return nil
}

var (
	nameColumn = sheet.Column{"name", "姓名", "名称", "用户名称", "群组名称"}
	idColumn   = sheet.Column{"mc_id", "MC标识"}
)

// Users is the layout of a list of users.
var Users = Layout[gateway.UserEdit]{
	Columns: []sheet.Column{
		{"mdn", "号码", "用户号码", "手机号", "手机号码"}, {"isi", "空口地址"}, nameColumn, {"password", "密码"},
		{"groups", "group", "群组", "所属群组"}, {"priority", "优先级"}, idColumn, {"permissions", "权限"},
	},
	Keys: sheet.Numbers,
	read: func(r *cellReader) gateway.UserEdit {
		return gateway.UserEdit{
			ISI: integer[int64](r, "isi"), Name: r.text("name"), Password: r.filled("password"), Groups: r.numbers("groups"),
			Priority: integer[int](r, "priority"), MCID: r.text("mc_id"), Permissions: r.list("permissions"),
		}
	},
}

// Groups is that of a list of groups.
var Groups = Layout[gateway.GroupEdit]{
	Columns: []sheet.Column{{"gdn", "号码", "群组", "群组号码", "组号"}, {"gsi", "空口地址"}, nameColumn, {"home", "归属"}, idColumn},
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
	Columns: []sheet.Column{idColumn, nameColumn, {"network", "networks", "网段"}, {"platform", "平台"}, {"ue_address", "终端地址"}},
	Keys:    func(cell string) ([]string, error) { return []string{cell}, nil },
	read: func(r *cellReader) gateway.AircraftEdit {
		return gateway.AircraftEdit{Name: r.text("name"), Networks: r.list("network"), Platform: r.filled("platform"), UEAddress: r.text("ue_address")}
	},
}
