package textfile

import (
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"golang.org/x/text/width"
)

var (
	// Spreadsheets and word processors write their own minus signs and spaces.
	typography = strings.NewReplacer("\u2212", "-", "\u2013", "-", "\u00a0", " ", "\u202f", " ", "\u2009", " ", "\u2019", "'")

	oneGroup = regexp.MustCompile(`^[-+]?[1-9]\d{0,2},\d{3}$`)
	grouped  = []struct {
		form      *regexp.Regexp
		separator string
	}{
		{regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$`), ","},
		{regexp.MustCompile(`^[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?$`), "."},
		{regexp.MustCompile(`^[-+]?[1-9]\d{0,2}( \d{3})+([.,]\d*)?$`), " "},
		{regexp.MustCompile(`^[-+]?[1-9]\d{0,2}('\d{3})+([.,]\d*)?$`), "'"},
	}
)

// ParseNumber reads a finite decimal number with a decimal point or comma, an
// exponent, or thousands in groups. A lone point is always the decimal point.
// A lone comma before three digits, as in 1,500, is refused as ambiguous.
func ParseNumber(s string) (float64, error) {
	if n, ok := plainNumber(s); ok {
		return n, nil
	}
	if t := tidy(s); oneGroup.MatchString(t) {
		return 0, fmt.Errorf("%s is ambiguous: write %s or %s",
			Quote(s), strings.Replace(t, ",", "", 1), strings.Replace(t, ",", ".", 1))
	}
	return ParseDecimal(s)
}

// ParseDecimal is [ParseNumber] where a lone comma is known to be the decimal
// mark: in a latitude, for example, which cannot reach a thousand.
func ParseDecimal(s string) (float64, error) {
	if n, ok := plainNumber(s); ok {
		return n, nil
	}
	t := tidy(s)
	if n, ok := plainNumber(strings.Replace(t, ",", ".", 1)); ok {
		return n, nil
	}
	for _, g := range grouped {
		if g.form.MatchString(t) {
			if n, ok := plainNumber(strings.Replace(strings.ReplaceAll(t, g.separator, ""), ",", ".", 1)); ok {
				return n, nil
			}
		}
	}
	return 0, fmt.Errorf("%s is not a number", Quote(s))
}

func tidy(s string) string { return strings.TrimSpace(typography.Replace(width.Fold.String(s))) }

// plainNumber keeps out what strconv takes beyond decimal notation: NaN, Inf,
// hexadecimal and underscores.
func plainNumber(s string) (float64, bool) {
	for i := range len(s) {
		if c := s[i]; (c < '0' || c > '9') && c != '.' && c != '-' && c != '+' && c != 'e' && c != 'E' {
			return 0, false
		}
	}
	n, err := strconv.ParseFloat(s, 64)
	return n, err == nil
}
