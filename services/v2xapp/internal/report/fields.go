package report

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/web"
)

// fields reads the members of a JSON object, and keeps the first fault.
type fields struct {
	values map[string]json.RawMessage
	err    error
}

func (f *fields) fail(name, format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf("%s: "+format, append([]any{name}, args...)...)
	}
}

// check takes an error that may already begin with the field's name.
func (f *fields) check(name string, err error) {
	if err != nil && f.err == nil {
		if f.err = err; !strings.HasPrefix(err.Error(), name) {
			f.err = fmt.Errorf("%s: %w", name, err)
		}
	}
}

func (f *fields) refuseUnknown(names []string) {
	var unknown []string
	for name := range f.values {
		if !slices.Contains(names, name) {
			unknown = append(unknown, name)
		}
	}
	if unknown == nil {
		return
	}
	name := slices.Min(unknown)
	if i := slices.IndexFunc(names, func(known string) bool { return fold(known) == fold(name) }); i >= 0 {
		f.fail(textfile.Quote(name), "unknown field; it is spelt %s", names[i])
	}
	f.fail(textfile.Quote(name), "unknown field; the fields are %s", strings.Join(names, ", "))
}

func (f *fields) text(name string) (string, bool) {
	value, ok := f.values[name]
	return web.Text(value), ok
}

// number reads a number, in quotes or not, and reports whether there is a good one.
func (f *fields) number(name string, least, most float64, unit string) (float64, bool) {
	text, ok := f.text(name)
	if !ok {
		return 0, false
	}
	parse := textfile.ParseNumber
	if most < 1000 { // where "1,500" cannot be a thousand and a half
		parse = textfile.ParseDecimal
	}
	n, err := parse(text)
	switch {
	case err != nil:
		f.fail(name, "%v; give a number from %v to %v%s", err, least, most, unit)
	case n < least || n > most:
		f.fail(name, "%v is outside %v to %v%s", n, least, most, unit)
	default:
		return n, true
	}
	return 0, false
}

// whole reads a whole number, which may be written 2.0.
func (f *fields) whole(name string, least, most float64, unit string) (uint32, bool) {
	n, ok := f.number(name, least, most, unit)
	if ok && n != math.Trunc(n) {
		f.fail(name, "%v is not a whole number", n)
		return 0, false
	}
	return uint32(n), ok
}

// choice reads one of ETSI's enumerations, by its number or by a name from any of the lists.
func (f *fields) choice(name string, lists ...[]string) *uint32 {
	text, ok := f.text(name)
	if !ok {
		return nil
	}
	for _, names := range lists {
		if i := slices.IndexFunc(names, func(known string) bool { return fold(known) == fold(text) }); i >= 0 {
			return new(uint32(i))
		}
	}
	if n, ok := f.whole(name, 0, float64(len(lists[0])-1), ", or one of "+strings.Join(lists[0], ", ")); ok {
		return &n
	}
	return nil
}

// fold makes names equal that differ in letter case, spaces, hyphens and underscores.
func fold(name string) string { return strings.ToLower(separators.Replace(name)) }

var separators = strings.NewReplacer(" ", "", "-", "", "_", "")
