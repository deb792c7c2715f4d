package textfile

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"math"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"
	"unicode/utf8"
)

func TestEveryEncodingGivesTheSameText(t *testing.T) {
	for name, saved := range map[string]string{
		"UTF-8":              "{é}",
		"UTF-8 with mark":    "\xef\xbb\xbf{é}",
		"UTF-16LE":           "{\x00\xe9\x00}\x00",
		"UTF-16BE":           "\x00{\x00\xe9\x00}",
		"UTF-16LE with mark": "\xff\xfe{\x00\xe9\x00}\x00",
		"UTF-16BE with mark": "\xfe\xff\x00{\x00\xe9\x00}",
		"UTF-32LE with mark": "\xff\xfe\x00\x00{\x00\x00\x00\xe9\x00\x00\x00}\x00\x00\x00",
	} {
		if got, err := Decode([]byte(saved)); err != nil || string(got) != "{é}" {
			t.Errorf("%s: Decode = %q, %v", name, got, err)
		}
		if got, err := io.ReadAll(NewReader(iotest.OneByteReader(strings.NewReader(saved)))); err != nil || string(got) != "{é}" {
			t.Errorf("%s: NewReader = %q, %v", name, got, err)
		}
	}
}

func TestDecodeNamesWhatItCannotRead(t *testing.T) {
	for saved, want := range map[string]string{"a\nb\xe9c": "line 2: byte 0xE9", "\xff\xfea\x00b": "middle of a character"} {
		if _, err := Decode([]byte(saved)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Decode(%q) = %v, want %q", saved, err, want)
		}
	}
}

func TestPlainInputAllocatesNothing(t *testing.T) {
	body := []byte(`{"cause":"é"}`)
	if n := testing.AllocsPerRun(10, func() { _, _ = Decode(body); _, _ = ParseNumber("44.5") }); n != 0 {
		t.Errorf("%v allocations", n)
	}
}

func TestParseNumber(t *testing.T) {
	for s, want := range map[string]float64{
		"2": 2, " 2.0 ": 2, "44,50032": 44.50032, "−0,687": -0.687, "+1e3": 1000, "1,5E+01": 15, "1.500": 1.5,
		"1,234.5": 1234.5, "1.234,5": 1234.5, "1\u00a0234,5": 1234.5, "1'234.5": 1234.5, "1,234,567": 1234567, ".5": 0.5,
	} {
		if got, err := ParseNumber(s); err != nil || got != want {
			t.Errorf("ParseNumber(%q) = %v, %v, want %v", s, got, err, want)
		}
	}
	for _, s := range []string{"", "NaN", "-Inf", "1e999", "0x10", "1_000", "1,500", "1,2,3", "1 2", "12 km"} {
		if got, err := ParseNumber(s); err == nil {
			t.Errorf("ParseNumber(%q) = %v", s, got)
		}
	}
	if got, err := ParseDecimal("44,500"); err != nil || got != 44.5 {
		t.Errorf("ParseDecimal = %v, %v", got, err)
	}
}

func TestParseTime(t *testing.T) {
	want := time.Date(2026, 3, 25, 14, 30, 5, 0, time.UTC)
	for _, s := range []string{
		"2026-03-25T14:30:05Z", "2026-03-25t14:30:05z", "2026-03-25 14:30:05", "2026-03-25T16:30:05+0200", "2026-03-25 09:30:05-05",
		"2026/3/25 14:30:05,000 UTC", "25/03/2026 14:30:05", "3/25/26 2:30:05\u202fPM", "25.03.2026, 15:30:05 CET", "20260325T143005Z",
		"20260325143005", "Wed, 25 Mar 2026 14:30:05 GMT", "March 25th, 2026 at 2:30:05 p.m.", "25-MAR-26 14:30:05",
		"Wed Mar 25 14:30:05 UTC 2026", "2026-03-25 15:30:05 +0100 CET", "Wed Mar 25 2026 20:00:05 GMT+0530 (India Standard Time)",
		"1774449005", "1774449005.0", "1774449005000", "1774449005000000", "1774449005000000000", "1.774449005E9",
	} {
		if got, err := ParseTime(s); err != nil || !got.Equal(want) {
			t.Errorf("ParseTime(%q) = %v, %v", s, got, err)
		}
	}
	for s, cause := range map[string]string{
		"01/02/2026 10:00": "either way round", "2026-02-30": "no such date", "2026-03-25 25:00": "no such time",
		"2026-03-25 14:30 CST": "zone CST", "14:30:05": "date is missing", "600": "not a time", "soon": "not a time",
	} {
		if _, err := ParseTime(s); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("ParseTime(%q) = %v, want %q", s, err, cause)
		}
	}
}

func TestDateOrderSettlesAnAmbiguousDate(t *testing.T) {
	if _, err := ParseTime("01/02/2026"); !errors.Is(err, ErrAmbiguousDate) {
		t.Errorf("got %v", err)
	}
	for order, want := range map[DateOrder]time.Month{DayFirst: time.February, MonthFirst: time.January} {
		if got, err := ParseTimeInOrder("01/02/2026", order); err != nil || got.Month() != want {
			t.Errorf("order %d: %v, %v", order, got, err)
		}
	}
}

func FuzzText(f *testing.F) {
	for _, s := range []string{"\xff\xfea\x00", "1.234,5", "3/25/26 2:30:05 PM", "1774449005.5", "Wed, 25 Mar 2026 14:30:05 +0100"} {
		f.Add(s)
	}
	f.Fuzz(func(t *testing.T, s string) {
		if text, err := Decode([]byte(s)); err == nil {
			streamed, err := io.ReadAll(NewReader(strings.NewReader(s)))
			if err != nil || !utf8.Valid(text) || !bytes.HasSuffix(streamed, text) {
				t.Errorf("Decode gives %q, NewReader %q, %v", text, streamed, err)
			}
		}
		if n, err := ParseNumber(s); err == nil {
			if again, err := ParseNumber(strconv.FormatFloat(n, 'g', -1, 64)); err != nil || again != n || math.IsInf(n, 0) {
				t.Errorf("%v reads back as %v, %v", n, again, err)
			}
		}
		if at, err := ParseTime(s); err == nil && at.Year() >= 0 && at.Year() <= 9999 {
			if again, err := ParseTime(at.Format(time.RFC3339Nano)); err != nil || !again.Equal(at) {
				t.Errorf("%v reads back as %v, %v", at, again, err)
			}
		}
	})
}

// FuzzCells checks that a hemisphere gives its sign, in a column as in the cell, and that strict JSON is left as it is.
func FuzzCells(f *testing.F) {
	for _, s := range []string{"0.69463", `38°16'12"`, "38 16.2", "-1e1", "5 km/h", `{"a":"NaN,] //","b":[1,2]}`, "field.position.x [m]"} {
		f.Add(s)
	}
	coordinates := FindCoordinates([]string{"lat", "lon", "E/W"}, 0, 1)
	f.Fuzz(func(t *testing.T, s string) {
		if plain, err := ParseDegrees(s, Longitude); err == nil {
			_, cell := coordinates.Cells([]string{"1", s, "W"})
			if west, err := ParseDegrees(cell, Longitude); math.Abs(plain) > 180 || err == nil && west != -math.Abs(plain) {
				t.Errorf("%v, and %v as %q", plain, west, cell)
			}
		}
		if number, _, found := CutUnit(s); found && !strings.HasPrefix(tidy(s), number) || TitleKeys(s)[0] != Key(s) {
			t.Errorf("the number is %q, and the keys %q", number, TitleKeys(s))
		}
		if strict := StrictJSON([]byte(s)); json.Valid([]byte(s)) && string(strict) != s || bytes.Count(strict, []byte("\n")) != strings.Count(s, "\n") {
			t.Errorf("strict JSON: %q", strict)
		}
	})
}
