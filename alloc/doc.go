// Package alloc is the collector's view of cards, pages and objects.
//
// Space is handed out by the card, and memory is committed by the page. Mutators take runs of free
// cards in native/cards.c, without a lock, and put them in the set of their eden. This package finds
// what a mark left on those cards, frees the rest, and moves what is kept to the set of its age. So
// one page can hold both generations, and the space around any object is used again.
//
// Who may touch what: a card that is in a generation's set is moved out of it only by the collector,
// or by its taker if it was never used. Workers deal with different pages at once. Only the driver
// releases memory. Layouts are written once, before the first object that has them. An object's size
// and layout never change.
//
// WELL-FORMED: every reference leads to a header with a defined layout, and the object lies on cards of
// the generation that its colour names. One of up to native.Large bytes lies within one page, and a
// larger one shares no card.
//
// It is not API.
package alloc
