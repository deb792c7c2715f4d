package web

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// The limits on a request's body.
const (
	MaxBody  = 1 << 20
	MaxDepth = 16
)

// maxDiscarded is how much of a body that is too large is still read.
const maxDiscarded = 32 << 20

// GeoJSON is the media type of RFC 7946.
const GeoJSON = "application/geo+json"

// WantsGeoJSON reports whether the request's Accept header names GeoJSON.
func WantsGeoJSON(c *gin.Context) bool { return strings.Contains(c.GetHeader("Accept"), "geo+json") }

// unescapeParams stands in for gin's own, which would turn a plus into a space.
func unescapeParams(c *gin.Context) {
	for i, p := range c.Params {
		if value, err := url.PathUnescape(p.Value); err == nil {
			c.Params[i].Value = value
		}
	}
}

// Fields reads a body that is one JSON object, whatever its content type says,
// in UTF-8 or UTF-16. Fields that are null are left out. On failure it has
// answered the request.
func Fields(c *gin.Context) (map[string]json.RawMessage, bool) {
	var body []byte
	var err error
	if c.Request.ContentLength <= MaxBody {
		body, err = io.ReadAll(io.LimitReader(c.Request.Body, MaxBody+1))
	}
	if c.Request.ContentLength > MaxBody || len(body) > MaxBody {
		if c.GetHeader("Expect") == "" { // a client that is still sending would meet a reset, not the answer
			_, _ = io.CopyN(io.Discard, c.Request.Body, maxDiscarded)
		}
		Problem(c, http.StatusRequestEntityTooLarge, "body: larger than the limit of %d bytes", MaxBody)
		return nil, false
	}
	if err == nil {
		body, err = textfile.Decode(body)
	}
	if err != nil {
		Problem(c, http.StatusBadRequest, "body: %v", err)
		return nil, false
	}
	depth, members := outline(body)
	if depth > MaxDepth {
		Problem(c, http.StatusBadRequest, "body: JSON nested deeper than the limit of %d levels", MaxDepth)
		return nil, false
	}
	var fields map[string]json.RawMessage
	err = json.Unmarshal(body, &fields)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		before := body[:syntax.Offset]
		Problem(c, http.StatusBadRequest, "body: broken JSON at line %d, column %d: %v",
			1+bytes.Count(before, []byte("\n")), len(before)-1-bytes.LastIndexByte(before, '\n'), err)
		return nil, false
	}
	if err != nil || fields == nil {
		Problem(c, http.StatusBadRequest, "body: must be one JSON object")
		return nil, false
	}
	if members > len(fields) {
		Problem(c, http.StatusBadRequest, "%s: given twice; give each field once", repeatedKey(body))
		return nil, false
	}
	for name, value := range fields {
		if string(value) == "null" {
			delete(fields, name)
		}
	}
	return fields, true
}

// outline returns how deeply JSON nests, and how many members its outer object has.
func outline(text []byte) (deepest, members int) {
	depth, quoted := 0, false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case quoted && c == '\\':
			i++
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == '{' || c == '[':
			depth++
			deepest = max(deepest, depth)
		case c == '}' || c == ']':
			depth--
		case c == ':' && depth == 1:
			members++
		}
	}
	return deepest, members
}

// repeatedKey returns the first key that a valid JSON object has twice.
func repeatedKey(object []byte) string {
	seen := map[json.Token]bool{}
	d := json.NewDecoder(bytes.NewReader(object))
	_, _ = d.Token()
	for d.More() {
		key, _ := d.Token()
		if name, ok := key.(string); ok && seen[key] {
			return name
		}
		seen[key] = true
		if d.Decode(new(json.RawMessage)) != nil {
			break
		}
	}
	return "a field"
}

// Text returns a JSON string's content, or any other value as it is written,
// so that a number reads the same with and without quotes.
func Text(value json.RawMessage) string {
	var s string
	if len(value) > 0 && value[0] == '"' && json.Unmarshal(value, &s) == nil {
		return s
	}
	return string(value)
}
