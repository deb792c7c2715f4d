package frame

import (
	"regexp"
	"slices"
	"strings"
)

// mostBreaks is how many line breaks one row's quoted cells may hold.
const mostBreaks = 20

var (
	opensCell     = regexp.MustCompile(`(^|[\t;,| ])"([^"]|"")*$`)
	continuesCell = regexp.MustCompile(`^([^"]|"")*($|"($|[\t;,| ]))`)
)

// csvLines gives a CSV file's rows as one line each: a line break within a quoted
// cell becomes a space. A quote that nothing closes takes no other row with it.
type csvLines struct {
	source *lines
	ahead  []csvLine
}

type csvLine struct {
	text    string
	number  int
	tooLong bool
}

// peek reports whether ahead[i] is there, and reads no further than that.
func (c *csvLines) peek(i int) bool {
	if i == len(c.ahead) && c.source.next() {
		c.ahead = append(c.ahead, csvLine{string(c.source.text), c.source.number, c.source.tooLong})
	}
	return i < len(c.ahead)
}

func (c *csvLines) all(yield func(csvLine) bool) {
	for c.peek(0) {
		line, n := c.ahead[0], 1
		text := line.text
		for ; isOpen(text) && n <= mostBreaks && c.peek(n) && continuesCell.MatchString(c.ahead[n].text); n++ {
			text += " " + c.ahead[n].text
		}
		if isOpen(text) {
			text, n = line.text, 1
		}
		line.text, c.ahead = text, slices.Delete(c.ahead, 0, n)
		if !yield(line) {
			return
		}
	}
}

// isOpen reports whether text ends within a quoted cell.
func isOpen(text string) bool { return strings.Count(text, `"`)%2 == 1 && opensCell.MatchString(text) }
