package main

import (
	"encoding/json"
	"fmt"
	"os"

	"github.com/tilecast/tilecast/internal/service/token"
)

func init() {
	commands = append(commands, command{"token", groupTools, "Issue, list and revoke tokens.", &tokenCommand{}})
}

type tokenCommand struct {
	Tokens string `required:"" placeholder:"FILE" help:"The token file, which holds only hashes."`

	Add    tokenAdd    `cmd:"" help:"Print a new token, and store its hash."`
	List   tokenList   `cmd:"" help:"List names and roles."`
	Remove tokenRemove `cmd:"" help:"Revoke a token. Running services notice within a second or two."`
}

type tokenAdd struct {
	Name string `arg:"" help:"Who holds it. A sensor's events belong to this name."`
	Role string `required:"" enum:"sensor,vehicle,operator" placeholder:"ROLE" help:"sensor, vehicle or operator."`
}

func (c *tokenAdd) Run(file *tokenCommand) error {
	secret, err := token.Add(file.Tokens, token.Holder{Name: c.Name, Role: token.Role(c.Role)})
	if err == nil {
		fmt.Println(secret)
	}
	return err
}

type tokenList struct {
	JSON bool `help:"Print JSON."`
}

func (c *tokenList) Run(file *tokenCommand) error {
	holders, err := token.List(file.Tokens)
	if err == nil && c.JSON {
		return json.NewEncoder(os.Stdout).Encode(holders)
	}
	for _, holder := range holders {
		fmt.Printf("%-8s  %s\n", holder.Role, holder.Name)
	}
	return err
}

type tokenRemove struct {
	Name string `arg:"" help:"Who holds it."`
}

func (c *tokenRemove) Run(file *tokenCommand) error { return token.Remove(file.Tokens, c.Name) }
