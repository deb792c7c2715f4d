package main

import (
	"cmp"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"slices"
	"strings"
)

// switchSource joins the package. It also ends a mutant that loops and allocates, before the machine is full.
const switchSource = `package %s

import (
	mutantOS "os"
	mutantRuntime "runtime"
	mutantStrconv "strconv"
	mutantTime "time"
)

var activeMutant, _ = mutantStrconv.Atoi(mutantOS.Getenv("MUTANT"))

func init() {
	go func() {
		for range mutantTime.Tick(100 * mutantTime.Millisecond) {
			var memory mutantRuntime.MemStats
			if mutantRuntime.ReadMemStats(&memory); memory.HeapAlloc > 2<<30 {
				panic("more than 2 GiB of memory")
			}
		}
	}()
}
`

// mutant is one condition, held at one value.
type mutant struct {
	at        token.Position
	condition string
	value     bool
}

func (m mutant) String() string {
	return fmt.Sprintf("%s: no test fails if this is always %v: %s", m.at, m.value, m.condition)
}

// instrument puts a switch at each guard of a file, and appends its mutants,
// which are numbered from 1. A guard is the condition of an if or a case, which
// is held at each value, or an operand of && or ||, which is left out.
func instrument(name string, source []byte, mutants []mutant) ([]byte, []mutant, error) {
	files := token.NewFileSet()
	file, err := parser.ParseFile(files, name, source, parser.ParseComments|parser.SkipObjectResolution)
	if err != nil {
		return nil, nil, err
	}
	skipped := map[int]bool{}
	for _, comment := range file.Comments {
		for _, line := range comment.List {
			skipped[files.Position(line.Pos()).Line] = strings.Contains(line.Text, "mutate:skip ")
		}
	}
	type insertion struct {
		offset int
		text   string
	}
	var insertions []insertion
	hold := func(condition ast.Expr, value bool) {
		from, to := files.Position(condition.Pos()), files.Position(condition.End())
		if skipped[from.Line] {
			return
		}
		mutants = append(mutants, mutant{from, strings.Join(strings.Fields(string(source[from.Offset:to.Offset])), " "), value})
		form := "(activeMutant != %d && ("
		if value {
			form = "(activeMutant == %d || ("
		}
		insertions = append(insertions, insertion{from.Offset, fmt.Sprintf(form, len(mutants))}, insertion{to.Offset, "))"})
	}
	ast.Inspect(file, func(node ast.Node) bool { return findGuards(node, hold) })

	// The sort is stable, so the outer of two conditions that begin together opens first.
	slices.SortStableFunc(insertions, func(a, b insertion) int { return cmp.Compare(a.offset, b.offset) })
	var changed []byte
	done := 0
	for _, in := range insertions {
		changed, done = append(append(changed, source[done:in.offset]...), in.text...), in.offset
	}
	return append(changed, source[done:]...), mutants, nil
}

// findGuards calls hold for a node's own guards, and reports whether there may be more within it.
func findGuards(node ast.Node, hold func(condition ast.Expr, value bool)) bool {
	switch node := node.(type) {
	case *ast.GenDecl:
		return node.Tok != token.CONST
	case *ast.IfStmt:
		hold(node.Cond, false)
		hold(node.Cond, true)
	case *ast.SwitchStmt:
		for i := 0; node.Tag == nil && i < len(node.Body.List); i++ {
			for _, condition := range node.Body.List[i].(*ast.CaseClause).List {
				hold(condition, false)
				hold(condition, true)
			}
		}
	case *ast.BinaryExpr:
		for _, operand := range []ast.Expr{node.X, node.Y} {
			chain, _ := operand.(*ast.BinaryExpr)
			if (node.Op == token.LAND || node.Op == token.LOR) && (chain == nil || chain.Op != node.Op) {
				hold(operand, node.Op == token.LAND)
			}
		}
	}
	return true
}
