package sheet

import (
	"bytes"
	"fmt"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/unicode"
)

var columns = []Column{{"mdn", "号码", "用户号码"}, {"name", "姓名"}, {"groups", "群组"}}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func workbook(sheets map[string][][]any) string {
	book := excelize.NewFile()
	for name, rows := range sheets {
		must(book.NewSheet(name))
		for i, row := range rows {
			must(0, book.SetSheetRow(name, fmt.Sprint("A", i+1), &row))
		}
	}
	return must(book.WriteToBuffer()).String()
}

func content(file string) string {
	table, err := Read([]byte(file), "", columns)
	text := fmt.Sprint(err)
	for _, row := range table.Rows {
		text += fmt.Sprint(" ", must(Digits(row.Cells["mdn"])), row.Cells["name"], List(row.Cells["groups"]))
	}
	return text
}

func TestEveryWayOfSavingAListGivesTheSame(t *testing.T) {
	const clean = "mdn,name,groups\n32820200,张三,1;2\n13800138000,李四,\n"
	for name, file := range map[string]string{
		"clean":             clean,
		"byte-order mark":   "\ufeff" + clean,
		"UTF-16 with tabs":  must(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, ",", "\t"))),
		"UTF-16 unmarked":   must(unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM).NewEncoder().String(clean)),
		"GBK":               must(simplifiedchinese.GBK.NewEncoder().String("用户号码,姓名,群组\r\n32820200,张三,1、2\r\n13800138000,李四,")),
		"semicolons":        "sep=;\nmdn;name;groups\n32820200;张三;1,2\n13800138000;李四\n",
		"old line ends":     strings.ReplaceAll(clean, "\n", "\r"),
		"title and gaps":    "一中队 \"最新\" 名单,,\n,,\n\nmdn,name,groups\n\n32820200,张三,1 2\n,,\nmdn,name,groups\n13800138000,李四,\n,,",
		"order, case, more": "备注, GROUPS ,Name*,号码（必填）\n\"a,\nb\", \"1，2\", 张三\u00a0,３２８２０２００\n,,李四,+86 138-0013-8000\n",
		"JSON":              `[{"mdn":32820200,"name":"张三","groups":[1,"2"],"registered":true},{"name":"李四","mdn":"13800138000","groups":null}]`,
		"workbook": workbook(map[string][][]any{
			"说明": {{"请勿修改"}}, "名单": {{"名单"}, {}, {"姓名", "号码", "群组"}, {"张三", 32820200.0, "1;2"}, {"李四", 13800138000}},
		}),
	} {
		if got := content(file); got != "<nil> 32820200张三[1 2] 13800138000李四[]" {
			t.Errorf("%s: %s", name, got)
		}
	}
}

func TestWhatCannotBeReadSaysWhy(t *testing.T) {
	for file, want := range map[string]string{
		"a,b\n1,2":                          "no header row with a column named mdn or 号码",
		"mdn,号码\n1,2":                       `"mdn" and "号码" both mean mdn`,
		"mdn,note\n1,\"open\n2,x\n":         "line 2: a quotation mark",
		"mdn,note\n0,a\"b\n1,\"open\n2,x\n": "line 3: a quotation mark",
		"// users\n[{\"mdn\": \"1\"}]":      "line 1: invalid character '/'",
		"[\n{\"mdn\": 1,}]":                 "line 2",
		"\xd0\xcf\x11\xe0":                  "save it as .xlsx",
		"PK\x03\x04":                        "not an xlsx workbook",
		workbook(map[string][][]any{"a": {{"mdn"}}, "b": {{"mdn"}}}): "--sheet",
	} {
		if got := content(file); !strings.Contains(got, want) {
			t.Errorf("%.30q gave %s", file, got)
		}
	}
}

func TestNumbers(t *testing.T) {
	for cell, want := range map[string]string{
		"32820200.0": "[32820200]", "3282-0200": "[32820200]", "32,820,200": "[32820200]", `="32820200"`: "[32820200]", "'32820200": "[32820200]",
		"(+86) 138 0013 8000": "[13800138000]", "008613800138000": "[13800138000]", "3.2820200E+07": "[32820200]", "0086123": "[0086123]",
		"32820200-32820202": "[32820200 32820201 32820202]", "32820200 ～ 32820201": "[32820200 32820201]",
		"1.38E+10": "lost digits", "1.38001E+10": "lost digits", "32820200.5": "not a whole", "-5": "not a whole", "+1 555": "not a whole",
		"32820299-32820200": "rising range", "10000000-99999999": "rising range",
	} {
		numbers, err := Numbers(cell)
		if got := fmt.Sprint(numbers); err == nil && got != want || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s gave %s, %v", cell, got, err)
		}
	}
}

func TestWhatIsWrittenCannotRunAndComesBackTheSame(t *testing.T) {
	rows := [][]string{{"mdn", "name"}}
	for i, name := range []string{"=1+1", "+86", "-x", "@SUM(A1)", "'=1", "'plain", `a,"b";c`, "张三"} {
		rows = append(rows, []string{fmt.Sprint("0013800138", i), name})
	}
	for _, format := range []string{"csv", "tsv", "xlsx", "json"} {
		var file bytes.Buffer
		must(0, Write(&file, format, rows))
		for i, row := range must(Read(file.Bytes(), "", columns)).Rows {
			if row.Cells["mdn"] != rows[i+1][0] || row.Cells["name"] != rows[i+1][1] {
				t.Errorf("%s: %v came back as %v", format, rows[i+1], row)
			}
		}
		if format == "csv" && !strings.Contains(file.String(), "0,'=1+1\r\n00138001381,'+86\r\n00138001382,'-x\r\n00138001383,'@SUM") {
			t.Error(&file)
		}
		if format == "xlsx" && must(must(excelize.OpenReader(&file)).GetCellFormula("Sheet1", "B2")) != "" {
			t.Error("a formula was written")
		}
	}
}

func FuzzRead(f *testing.F) {
	f.Add([]byte("title\nmdn;name\n1.0;\"a\"\n"))
	f.Add([]byte(`[{"mdn":"1.2E+1","groups":[1]}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		table, _ := Read(data, "", columns)
		for _, row := range table.Rows {
			if number, err := Digits(row.Cells["mdn"]); err == nil && (number == "" || strings.Trim(number, "0123456789") != "") {
				t.Fatalf("%q gave %q", row.Cells["mdn"], number)
			}
		}
	})
}
