package textfile

import "regexp"

var looseJSON = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|NaN|-?Infinity|//.*|,\s*[\]}]`)

// StrictJSON rewrites what Python and people add to JSON: NaN and Infinity
// become null, and // comments and commas at the end of a list go. Lines keep their numbers.
func StrictJSON(text []byte) []byte {
	return looseJSON.ReplaceAllFunc(text, func(part []byte) []byte {
		switch part[0] {
		case '"':
			return part
		case '/':
			return nil
		case ',':
			return part[1:]
		}
		return []byte("null")
	})
}
