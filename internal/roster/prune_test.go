package roster

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"

	"trunkgate/gateway"
	"trunkgate/internal/sheet"
)

// twoSheets has the user 101 on its first sheet, and those rows on its second.
func twoSheets(t *testing.T, second ...[]any) string {
	book := excelize.NewFile()
	_, err := book.NewSheet("续")
	for name, rows := range map[string][][]any{"Sheet1": {{"号码"}, {101}}, "续": second} {
		for i := 0; err == nil && i < len(rows); i++ {
			err = book.SetSheetRow(name, fmt.Sprint("A", i+1), &rows[i])
		}
	}
	var file bytes.Buffer
	if err != nil || book.Write(&file) != nil {
		t.Fatal("the workbook was not written:", err)
	}
	return file.String()
}

func TestPruningSparesWhatTheFileHasOutsideItsList(t *testing.T) {
	const absent = "32820201"
	for name, c := range map[string]struct{ file, sheet, refusal string }{
		"another heading":  {twoSheets(t, []any{"终端号码"}, []any{32820201}), "", `sheet "续"`},
		"no heading":       {twoSheets(t, []any{"乙", 32820201}), "", `sheet "续"`},
		"a range":          {twoSheets(t, []any{"32820200-32820209"}), "", `sheet "续"`},
		"above the header": {"32820201,乙\n号码,姓名\n101,甲\n", "", "row 1, above the header"},
		"a rival column":   {"手机号,终端号码\n13900000003,32820201\n", "", `column "终端号码"`},
		"a chosen sheet":   {twoSheets(t, []any{32820201}), "Sheet1", ""},
		"other numbers":    {twoSheets(t, []any{"组号"}, []any{32820900}), "", ""},
	} {
		list, err := Users.Read([]byte(c.file), Options{Prune: true, Sheet: c.sheet})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		pruned := false
		_, err = list.Submit(func(in gateway.Import[gateway.UserEdit]) (gateway.Imported, error) {
			pruned = pruned || !in.DryRun
			return gateway.Imported{Removed: []string{absent}}, nil
		})
		if pruned != (c.refusal == "") || !strings.Contains(fmt.Sprint(err), c.refusal) {
			t.Errorf("%s: pruned %v, with %v", name, pruned, err)
		}
		if c.sheet == "" && len(list.Notes) != 1 {
			t.Errorf("%s: the notes are %q", name, list.Notes)
		}
	}
}

func TestStandInsAndSwallowedRowsAreRefused(t *testing.T) {
	aircraft := func(file string) string {
		return outcome(Aircraft, file, func(gateway.AircraftEdit) string { return "" })
	}
	for name, c := range map[string]struct{ got, want string }{
		"rows within quotes":   {users("号码,备注\n101,\"新\n102,屏5\"\n"), "line 2: the quotation marks"},
		"with the number last": {users("备注,号码\n\"新,101\n屏5\",102\n"), "line 2: the quotation marks"},
		"a lookup of nothing":  {users(rows("mdn|password", "101|<c><f>X1</f><v>0</v></c>")), "password: is a formula that gives 0"},
		"同上 as a name":         {users("mdn,name\n101,甲\n102,同上\n"), "row 3 name: stands for the cell above"},
		"同上 as a password":     {users(`[{"mdn":101,"password":"同上"}]`), "password: stands for the cell above"},
		"a column of masks":    {aircraft("mc_id,网段,子网掩码\nsip:a@b,203.0.113.0,255.255.255.0\n"), "has masks"},
	} {
		if !strings.HasPrefix(c.got, "refused") || !strings.Contains(c.got, c.want) {
			t.Errorf("%s: got %q, want a refusal with %q", name, c.got, c.want)
		}
	}
	if got := users("号码,备注\n101,\"电话,\n13900000003\n2026-12-01,换机\"\n"); got != "101" {
		t.Errorf("a remark of several lines gave %q", got)
	}
}

func TestAColumnWithAnotherMeaningLeavesGroupsAlone(t *testing.T) {
	for _, file := range []string{
		"号码,组号\n101,\n", "号码,组号\n101,3\n", "号码,通话组\n101,一中队\n,二中队\n", "号码,通话组\n101,\n102,900\n",
	} {
		list, err := Users.Read([]byte(file), Options{})
		if err != nil || len(list.faults) > 0 || list.Rows[0].Edit.Groups != nil {
			t.Errorf("%q gave %+v, %v", file, list, err)
		}
	}
	if got := groups("组号,组名\n900,甲\n") + ", " + groups("通话组号码,通话组名称\n900,甲\n"); got != "900, 900 甲" {
		t.Errorf("got %q", got)
	}
}

func TestAnExportComesBackWhateverItsNames(t *testing.T) {
	names := []string{"#N/A", "####", "'#N/A", "Err:502", "同上", "0"}
	table := [][]string{{"mdn", "name"}}
	for i, name := range names {
		table = append(table, []string{fmt.Sprint(101 + i), name})
	}
	for _, format := range []string{"csv", "tsv", "xlsx", "json"} {
		for _, count := range []int{0, len(names)} {
			var file bytes.Buffer
			if err := sheet.Write(&file, format, table[:1+count]); err != nil {
				t.Fatal(err)
			}
			list, err := Users.Read(file.Bytes(), Options{})
			var got []string
			for _, row := range list.Rows {
				got = append(got, *row.Edit.Name)
			}
			if err != nil || !slices.Equal(got, names[:count]) {
				t.Errorf("%s gave %q, %v, %v", format, got, list.faults, err)
			}
		}
	}
}
