package roster

import (
	"archive/zip"
	"bytes"
	"cmp"
	"fmt"
	"runtime"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/japanese"
	"golang.org/x/text/encoding/korean"
	"golang.org/x/text/encoding/simplifiedchinese"
	"golang.org/x/text/encoding/traditionalchinese"

	"trunkgate/gateway"
)

// A book is a workbook written by hand. Each row's cells are split by "|". A cell that begins with "<c" is XML.
type book struct {
	rows           []string
	merges         []string
	shared, styles string
}

func (b book) String() string {
	var grid strings.Builder
	grid.WriteString("<worksheet><sheetData>")
	for _, row := range b.rows {
		grid.WriteString("<row>")
		for cell := range strings.SplitSeq(row, "|") {
			if !strings.HasPrefix(cell, "<c") {
				cell = `<c t="inlineStr"><is><t>` + cell + "</t></is></c>"
			}
			grid.WriteString(cell)
		}
		grid.WriteString("</row>")
	}
	grid.WriteString("</sheetData><mergeCells>")
	for _, merge := range b.merges {
		grid.WriteString(`<mergeCell ref="` + merge + `"/>`)
	}
	var file bytes.Buffer
	archive := zip.NewWriter(&file)
	for name, text := range map[string]string{
		"xl/workbook.xml":            `<workbook><sheets><sheet name="S" r:id="a"/></sheets></workbook>`,
		"xl/_rels/workbook.xml.rels": `<Relationships><Relationship Id="a" Type="x/worksheet" Target="s.xml"/></Relationships>`,
		"xl/s.xml":                   grid.String() + "</mergeCells></worksheet>",
		"xl/sharedStrings.xml":       "<sst>" + b.shared + "</sst>",
		"xl/styles.xml":              "<styleSheet>" + b.styles + "</styleSheet>",
	} {
		part, _ := archive.Create(name) // A buffer takes everything.
		_, _ = part.Write([]byte(text))
	}
	_ = archive.Close()
	return file.String()
}

func rows(rows ...string) string { return book{rows: rows}.String() }

// formatted has one password, a number in that format.
func formatted(number, code string) string {
	return book{
		rows:   []string{"mdn|password", `32820200|<c s="0"><v>` + number + "</v></c>"},
		styles: `<numFmts><numFmt numFmtId="164" formatCode='` + code + `'/></numFmts><cellXfs><xf numFmtId="164"/></cellXfs>`,
	}.String()
}

func outcome[Edit any](layout Layout[Edit], file string, fields func(Edit) string) string {
	list, err := layout.Read([]byte(file), Options{})
	if err != nil {
		return "refused: " + err.Error()
	}
	if faults := list.Complete(gateway.Imported{}).Faults; len(faults) > 0 {
		return fmt.Sprintf("refused: row %d %s: %s", faults[0].Row, faults[0].Column, faults[0].Problem)
	}
	var all []string
	for _, row := range list.Rows {
		all = append(all, strings.Join(strings.Fields(row.Key+" "+fields(row.Edit)), " "))
	}
	return strings.Join(all, "; ")
}

func users(file string) string {
	return outcome(Users, file, func(e gateway.UserEdit) string {
		groups := *cmp.Or(e.Groups, new([]string))
		return *cmp.Or(e.Name, new("")) + " " + *cmp.Or(e.Password, new("")) + " " + strings.Join(groups, "+")
	})
}

func groups(file string) string {
	return outcome(Groups, file, func(e gateway.GroupEdit) string { return *cmp.Or(e.Name, new("")) })
}

func encoded(e encoding.Encoding, names ...string) string {
	text := "mdn,name\n"
	for i, name := range names {
		text += fmt.Sprintf("%d,%s\n", 101+i, name)
	}
	text, err := e.NewEncoder().String(text)
	if err != nil {
		panic(err)
	}
	return text
}

func TestListsAreReadAsPeopleSeeThem(t *testing.T) {
	gbk := simplifiedchinese.GBK
	for name, c := range map[string]struct{ got, want string }{
		"a cell merged downwards": {
			users(book{rows: []string{"mdn|groups", "101|900", "102", "103|unseen", "104|901"}, merges: []string{"B2:B4"}}.String()),
			"101 900; 102 900; 103 900; 104 901",
		},
		"a merge as large as a sheet": {
			users(book{rows: []string{"mdn|groups", "101|900", "102"}, merges: []string{"B2:XFD1048576"}}.String()),
			"101 900; 102 900",
		},
		"a header of two rows":          {users(rows("姓名|群组|号码信息", "||用户号码|空口地址", "丁|900|101")), "101 丁 900"},
		"headings below the first":      {users("号码,资料,\n,姓名,群组\n101,丁,900\n"), "101 丁 900"},
		"zeros before a password":       {users(formatted("12345", "000000")), "32820200 012345"},
		"fixed text in a format":        {users(formatted("7", `"pw"\-00_ ;[Red]0`)), "32820200 pw-07"},
		"a formula that keeps zeros":    {users("mdn,password\n101,=\"012345\"\n"), "101 012345"},
		"a formula with its value":      {users(rows("mdn|name", `<c><f>1</f><v>1.01E2</v></c>|<c t="str"><f>""</f><v/></c>`)), "101"},
		"runs without phonetic guides":  {users(book{rows: []string{"mdn|name", `101|<c t="s"><v>0</v></c>`}, shared: "<si><r><t>A&amp;</t></r><r><t><![CDATA[<B>]]></t></r><rPh><t>x</t></rPh></si>"}.String()), "101 A&<B>"},
		"other headings":                {users("终端号码,通话组\n101,900\n"), "101 900"},
		"电话 alone":                      {users("电话\n13900000003\n"), "13900000003"},
		"电话 beside a number":            {users("电话,用户号码\n13900000003,101\n"), "101"},
		"+86 without its plus":          {users("手机号\n8613900000003\n"), "13900000003"},
		"a million blank rows":          {users("mdn,name\n101,a\n" + strings.Repeat(",\r\n", 1_048_574)), "101 a"},
		"rows of totals":                {groups("序号,组号,名称\n1,900,甲\n小计：,120,\n,120,合计\n"), "900 甲"},
		"a user named Total":            {users("name,mdn\nTotal,32820200\n"), "32820200 Total"},
		"GBK that is valid UTF-8":       {users(encoded(gbk, "郑伟", "谢强")), "101 郑伟; 102 谢强"},
		"GBK with a rare character":     {users(encoded(gbk, "王喆", "李明", "陈芳")), "101 王喆; 102 李明; 103 陈芳"},
		"other alphabets in UTF-8":      {users("mdn,name\n101,José\n102,Иван\n103,ئالىم\n"), "101 José; 102 Иван; 103 ئالىم"},
		"a Western name alone in UTF-8": {users("mdn,name\n101,Müller\n"), "101 Müller"},
	} {
		if c.got != c.want {
			t.Errorf("%s: got %q, want %q", name, c.got, c.want)
		}
	}
}

func TestWhatWouldBeMisreadIsRefused(t *testing.T) {
	for name, c := range map[string]struct{ got, want string }{
		"an error cell":             {users(rows("mdn|password", `101|<c t="e"><v>#N/A</v></c>`)), "row 2 password: is a spreadsheet's error"},
		"an error saved as text":    {users("mdn,name\n101,#REF!\n"), "row 2 name: is a spreadsheet's error"},
		"a formula without a value": {users(rows("mdn", "101", "<c><f>A2+1</f><v/></c>")), "row 3 mdn: is a formula without"},
		"a date":                    {users(formatted("46024", "m/d")), "is a date"},
		"a rounded password":        {users(formatted("12.5", "0.00")), "format shows it otherwise"},
		"a password of 18 digits":   {users(formatted("1.10101199001011E+17", "General")), "lost digits"},
		"a shortened password":      {users("mdn,password\n101,1.23457E+11\n"), "lost digits"},
		"a masked password":         {users("mdn,password\n101,******\n"), "is masked"},
		"a merge across columns":    {users(book{rows: []string{"mdn|name|groups", "101|a"}, merges: []string{"B2:C2"}}.String()), "row 2 groups: is merged"},
		"a list that runs on":       {users("mdn,groups,\n101,900,901\n"), "more cells than the header"},
		"joined lists":              {users("mdn,name,password\n101,a,b\nmdn,password,name\n102,b,a\n"), "row 3 begins another list"},
		"a key twice":               {users(`[{"mdn":101,"name":"a","name":"b"}]`), `"name" twice`},
		"an object for a name":      {users(`[{"mdn":101,"name":{"zh":"a"}}]`), "must be text"},
		"users as groups":           {groups("用户号码,姓名,群组\n101,甲,900\n"), "looks like a list of users"},
		"people as groups":          {groups("姓名,群组\n甲,900\n"), "looks like a list of users"},
		"a shortened range":         {groups("组号\n32820920-929\n"), "could be one number, several"},
		"a short range":             {groups("组号\n901-905\n"), "could be one number, several"},
		"a date for a number":       {groups("组号\n2026-12-01\n"), "could be one number, several"},
		"two priorities":            {users("mdn,priority\n101,1-2\n"), "could be one number, several"},
		"Shift JIS":                 {users(encoded(japanese.ShiftJIS, "山田太郎")), "CSV UTF-8"},
		"EUC-KR":                    {users(encoded(korean.EUCKR, "김철수")), "CSV UTF-8"},
		"Big5":                      {users(encoded(traditionalchinese.Big5, "陳大文", "張志明")), "UTF-8"},
		"Windows-1251":              {users(encoded(charmap.Windows1251, "Иван", "Анна")), "CSV UTF-8"},
		"KOI8-R":                    {users(encoded(charmap.KOI8R, "Иван", "Анна")), "CSV UTF-8"},
		"Windows-1252":              {users(encoded(charmap.Windows1252, "Müller")), "CSV UTF-8"},
		"GBK or UTF-8":              {users(encoded(simplifiedchinese.GBK, "卢平")), "could be UTF-8"},
		"GBK and UTF-8":             {users(encoded(simplifiedchinese.GBK, "张三") + "102,李四\n"), "mixes encodings"},
	} {
		if !strings.HasPrefix(c.got, "refused") || !strings.Contains(c.got, c.want) {
			t.Errorf("%s: got %q, want a refusal with %q", name, c.got, c.want)
		}
	}
}

func TestASmallFileCannotCostMuch(t *testing.T) {
	repeat := func(row string, n int) []string {
		return strings.Split("mdn|name\n"+strings.Repeat(row+"\n", n), "\n")
	}
	for name, c := range map[string]struct{ file, want string }{
		"commas":          {"mdn\n" + strings.Repeat(",", 7<<20), "line 2: the row is past the limit"},
		"quoted lines":    {"mdn\n" + strings.Repeat("\"\n\",,,,,,,", 700_000), "line 2: the row is past the limit"},
		"the last column": {rows(repeat(`<c r="XFD1"><v>1</v></c>`, 20_000)...), ""},
		"a zip bomb":      {rows("mdn", "<c/>"+strings.Repeat("<a/>", 5<<20)), "unpacks to more than"},
		"one long text":   {rows("mdn", strings.Repeat("1", 1<<20)), "larger than the limit"},
		"a text used often": {
			book{rows: repeat(`101|<c t="s"><v>0</v></c>`, 2000), shared: "<si><t>" + strings.Repeat("a", 30_000) + "</t></si>"}.String(),
			"limit of 16 MiB of text",
		},
		"styles": {book{styles: "<cellXfs>" + strings.Repeat("<xf/>", 200_000) + "</cellXfs>"}.String(), "cell formats"},
		"merges that overlap": {
			book{rows: repeat("101|a", 1000), merges: strings.Fields(strings.Repeat("B2:B9999 ", 1000))}.String(), "damaged",
		},
		"ranges":           {"mdn,priority\n" + strings.Repeat("10000000-10099999,x\n", 1000), "limit of 120000 rows"},
		"ranges of groups": {"mdn,groups\n10000000-10099999,32820000-32820200\n", "limit of 1000000 groups"},
		"deep JSON":        {`[{"mdn":` + strings.Repeat("[", 1<<20), "depth"},
		"wide JSON":        {`[{"mdn":[` + strings.Repeat("1,", 1<<20) + "1]}]", "object 1 is larger than the limit"},
	} {
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		got := users(c.file)
		runtime.ReadMemStats(&after)
		if !strings.Contains(got, c.want) || c.want == "" && got != "" {
			t.Errorf("%s: got %.200q, want %q", name, got, c.want)
		}
		if used := (after.TotalAlloc - before.TotalAlloc) >> 20; used > 150 {
			t.Errorf("%s: reading it allocated %d MiB", name, used)
		}
	}
}

func FuzzWorkbook(f *testing.F) {
	f.Add(`<c r="A2" s="0"><f>1</f><v>101</v></c>|<c t="s"><v>0</v></c>`, "<si><t>_x0041_<!-- --></t></si>", "B2:B3", `0"a"`)
	f.Fuzz(func(t *testing.T, row, shared, merge, code string) {
		styles := `<numFmts><numFmt numFmtId="1" formatCode='` + code + `'/></numFmts><cellXfs><xf numFmtId="1"/></cellXfs>`
		file := book{[]string{"mdn|name", row}, []string{merge}, shared, styles}.String()
		list, _ := Users.Read([]byte(file), Options{})
		for _, row := range list.Rows {
			if row.Key == "" || strings.Trim(row.Key, "0123456789") != "" {
				t.Fatalf("the key %q is no number", row.Key)
			}
		}
	})
}
