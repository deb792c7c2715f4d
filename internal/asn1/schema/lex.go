package schema

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
)

type token struct {
	text, file string
	line       int
}

// lexeme matches a comment (X.680 12.6) or a token.
var lexeme = regexp.MustCompile(`(?s:/\*.*?\*/)|(?m:--.*?(?:--|$))|::=|\.\.\.|\.\.|\[\[|\]\]|'[0-9A-F]*'H|-?[0-9]+|&?[A-Za-z](?:-?[A-Za-z0-9])*|[!-~]`)

func lex(path string) ([]token, error) {
	source, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	var tokens []token
	text, line, counted := string(source), 1, 0
	for _, at := range lexeme.FindAllStringIndex(text, -1) {
		line += strings.Count(text[counted:at[0]], "\n")
		counted = at[0]
		if word := text[at[0]:at[1]]; !strings.HasPrefix(word, "--") && !strings.HasPrefix(word, "/*") {
			tokens = append(tokens, token{word, filepath.Base(path), line})
		}
	}
	return tokens, nil
}

// cursor walks over tokens. It panics with a syntaxError, which Modules.Type
// turns into an error.
type cursor struct {
	tokens []token
	pos    int
}

type syntaxError struct{ error }

func (c *cursor) fail(format string, args ...any) {
	at := c.tokens[min(c.pos, len(c.tokens)-1)]
	panic(syntaxError{fmt.Errorf("%s:%d: %s", at.file, at.line, fmt.Sprintf(format, args...))})
}

func (c *cursor) peek() string {
	if c.pos >= len(c.tokens) {
		return ""
	}
	return c.tokens[c.pos].text
}

func (c *cursor) next() string {
	text := c.peek()
	if text == "" {
		c.fail("the module ends too soon")
	}
	c.pos++
	return text
}

func (c *cursor) take(text string) bool {
	if c.peek() != text {
		return false
	}
	c.pos++
	return true
}

func (c *cursor) expect(texts ...string) {
	for _, text := range texts {
		if !c.take(text) {
			c.fail("expected %s, found %q", text, c.peek())
		}
	}
}

func (c *cursor) file() string { return c.tokens[0].file }

// skip moves past the bracket at the cursor and its partner.
func (c *cursor) skip(left, right string) {
	c.expect(left)
	for !c.take(right) {
		if c.peek() == left {
			c.skip(left, right)
		} else {
			c.next()
		}
	}
}
