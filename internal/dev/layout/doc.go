// Package layout holds the tests of the rules in docs/architecture.md: what may
// import what, what is pure, and what another module can build. It has no code to import.
package layout
