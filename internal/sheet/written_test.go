package sheet

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/xuri/excelize/v2"
)

func TestAWorkbookKeepsEveryCharacterAndAnotherReaderOpensIt(t *testing.T) {
	rows := [][]string{{"mdn", "name"}, {"0101", "a\uffffb"}, {"102", "_x0041_"}, {"103", "<&>\x1b\r𠮷"}}
	var file bytes.Buffer
	must(0, Write(&file, "xlsx", rows))
	var ours [][]string
	for _, row := range must(Read(file.Bytes(), "", columns)).Rows {
		ours = append(ours, []string{row.Cells["mdn"], row.Cells["name"]})
	}
	theirs := must(must(excelize.OpenReader(&file)).GetRows("Sheet1"))
	if !slices.EqualFunc(ours, rows[1:], slices.Equal) || !slices.EqualFunc(theirs, rows, slices.Equal) {
		t.Errorf("wrote %q; read %q, and the library read %q", rows, ours, theirs)
	}
}

func TestWrittenFilesAreToldFromThoseOfPeople(t *testing.T) {
	header := []string{"mdn", "name"}
	looksWritten := func(file string) bool { return LooksWritten(bytes.NewReader([]byte(file)), int64(len(file)), header) }
	for _, format := range []string{"csv", "tsv", "xlsx", "json"} {
		var file bytes.Buffer
		must(0, Write(&file, format, [][]string{header, {"101", "a"}}))
		if !looksWritten(file.String()) {
			t.Errorf("%s is not recognised", format)
		}
	}
	// The first release wrote its workbooks so.
	book := excelize.NewFile()
	style := must(book.NewStyle(&excelize.Style{NumFmt: 49}))
	stream := must(book.NewStreamWriter("Sheet1"))
	must(0, stream.SetRow("A1", []any{excelize.Cell{StyleID: style, Value: "mdn"}, excelize.Cell{StyleID: style, Value: "name"}}))
	must(0, stream.Flush())
	if !looksWritten(must(book.WriteToBuffer()).String()) {
		t.Error("a workbook of the first release is not recognised")
	}
	const older = "\ufeffa,b,c,d,e,f,g,h,i,j\r\n"
	if !LooksWritten(strings.NewReader(older), int64(len(older)), strings.Split("abcdefghijkl", "")) {
		t.Error("an export from before columns were added is not recognised")
	}
	for _, file := range []string{
		"mdn,name\n101,a\n", "\ufeffmdn,name,password\r\n", `[{"mdn": "101"}]`,
		workbook(map[string][][]any{"Sheet1": {{"mdn", "name"}}}),
	} {
		if looksWritten(file) {
			t.Errorf("%.40q is taken for an export", file)
		}
	}
}
