package numbering

import "testing"

func TestKnownPairs(t *testing.T) {
	for _, c := range []struct {
		number  string
		group   bool
		address uint32
	}{
		{"32820223", false, 1048600}, {"32820900", true, 1048577},
		{"80020200", false, 16515073}, {"80020910", true, 16515083},
		{"32820200", false, 1048577}, {"32841899", false, 1063976},
		{"32842200", false, 1063977}, {"328100", false, 1081057},
		{"3289600", false, 1048576 + 32652}, {"32890000", true, 1048576 + 7001},
		{"32899999", true, 1048576 + 7001 + 9999}, {"32897000", true, 1048576 + 7001 + 7000},
	} {
		if got, ok := (Plan{}).Address(c.number, c.group); !ok || got != c.address {
			t.Errorf("Address(%s) = %d, %v; want %d", c.number, got, ok, c.address)
		}
		if got, ok := (Plan{}).Number(c.address, c.group); !ok || got != c.number {
			t.Errorf("Number(%d) = %s, %v; want %s", c.address, got, ok, c.number)
		}
	}
}

func TestNumbersOutsideThePlan(t *testing.T) {
	for _, number := range []string{"", "32720200", "80720200", "32819200", "32820199", "32842550", "32820900", "328130", "13800138000", "328+2020", "32800100", "3282020a"} {
		if address, ok := (Plan{}).Address(number, false); ok {
			t.Errorf("individual %q got address %d", number, address)
		}
	}
	for _, number := range []string{"32820200", "32891000", "32896999", "328100"} {
		if address, ok := (Plan{}).Address(number, true); ok {
			t.Errorf("group %q got address %d", number, address)
		}
	}
}

func TestEveryAddressOfAnAreaRoundTrips(t *testing.T) {
	for group, want := range map[bool]int{false: 22*700 + 48*350 + 30 + 100, true: 7000 + 4000} {
		found := 0
		for address := uint32(1048576); address < 1048576+areaSize; address++ {
			if number, ok := (Plan{}).Number(address, group); ok {
				found++
				if back, _ := (Plan{}).Address(number, group); back != address {
					t.Fatalf("%d -> %s -> %d", address, number, back)
				}
			}
		}
		if found != want {
			t.Errorf("group=%v: %d numbers in the area, want %d", group, found, want)
		}
	}
}

func FuzzAddress(f *testing.F) {
	f.Add("32820200", false)
	f.Add("32897123", true)
	f.Fuzz(func(t *testing.T, number string, group bool) {
		if address, ok := (Plan{}).Address(number, group); ok {
			if back, _ := (Plan{}).Number(address, group); back != number {
				t.Fatalf("%q -> %d -> %q", number, address, back)
			}
		}
	})
}
