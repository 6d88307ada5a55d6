// Package model holds a Promela model of the closing of a view, and the test
// that checks it with spin. It has no code to import.
package model
