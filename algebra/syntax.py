"""SQL text to a sqlglot tree, with as few reserved words as the expression language allows."""

from sqlglot import Dialect, exp
from sqlglot.errors import ParseError, SqlglotError
from sqlglot.tokenizer_core import Token, TokenType

from evograph.algebra import limits
from evograph.algebra.errors import LimitError, QueryError

# Calls are renamed before parsing, so that sqlglot reads none of them by a dialect's own rules.
FUNCTION_PREFIX = "call_"
_RESERVED = frozenset(
    ["AND", "OR", "NOT", "IN", "IS", "NULL", "TRUE", "FALSE", "BETWEEN", "LIKE", "ILIKE", "CASE", "WHEN", "THEN"]
    + ["ELSE", "AS", "DISTINCT"]
)
_SPECIAL_CALLS = ("CAST", "TRY_CAST", "EXTRACT")
_QUOTED = (TokenType.STRING, TokenType.IDENTIFIER, TokenType.NUMBER)
_OPENING = (TokenType.L_PAREN, TokenType.L_BRACKET, TokenType.CASE)
_CLOSING = (TokenType.R_PAREN, TokenType.R_BRACKET, TokenType.END)


def parse(text: str) -> exp.Expr:
    limits.check("The length of an expression", len(text), limits.EXPRESSION_LENGTH)
    dialect = Dialect()
    try:
        tokens = dialect.tokenize(text)
        _free_words(tokens)
        trees = dialect.parser().parse_into(exp.Condition, tokens, text) if tokens else []
    except ParseError as error:
        near = error.errors[0].get("highlight") if error.errors else None
        raise QueryError("This is not a valid expression" + (f", near {near!r}." if near else ".")) from None
    except (SqlglotError, ValueError, TypeError, IndexError, AttributeError):
        raise QueryError("This is not a valid expression; look for an open quote.") from None
    except RecursionError:
        raise LimitError(f"An expression is nested too deeply; the limit is {limits.EXPRESSION_DEPTH}.") from None
    if len(trees) != 1 or trees[0] is None:
        raise QueryError("The expression is empty.")
    return trees[0]


def _free_words(tokens: list[Token]) -> None:
    """Turn SQL's other keywords into plain names, so that `date`, `order` or `end` can be columns."""
    open_tokens: list[TokenType] = []
    prefixes = 0
    for position, token in enumerate(tokens):
        if token.token_type == TokenType.SEMICOLON:
            raise QueryError("An expression is one formula; ';' is not allowed.")
        if token.token_type not in _QUOTED and token.text.isidentifier():
            _free_word(tokens, position, in_case=open_tokens[-1:] == [TokenType.CASE])
        prefixes = prefixes + 1 if token.token_type in (TokenType.NOT, TokenType.DASH, TokenType.PLUS) else 0
        limits.check("The depth of an expression", prefixes, limits.EXPRESSION_DEPTH)
        if token.token_type in _OPENING:
            open_tokens.append(token.token_type)
            limits.check("The nesting of an expression's brackets", len(open_tokens), limits.EXPRESSION_NESTING)
        elif token.token_type in _CLOSING and open_tokens:
            open_tokens.pop()


def _free_word(tokens: list[Token], position: int, *, in_case: bool) -> None:
    token = tokens[position]
    word = token.text.upper()
    before = [t.text.upper() for t in tokens[max(0, position - 3) : position] if t.token_type != TokenType.IDENTIFIER]
    after = tokens[position + 1].token_type if position + 1 < len(tokens) else None
    previous = tokens[position - 1].token_type if position else None
    if word == "SELECT" and after not in (None, TokenType.DOT) and previous != TokenType.DOT:
        raise QueryError('Subqueries are not allowed. Write "select" in double quotes to name a column.')
    is_syntax = previous != TokenType.DOT and (
        word in _RESERVED
        or previous in (TokenType.ALIAS, TokenType.DCOLON)
        or (word == "END" and in_case)
        or (word == "FROM" and (previous == TokenType.DISTINCT or before[:1] == ["EXTRACT"]))
        or (word in ("DATE", "TIMESTAMP", "ESCAPE") and after == TokenType.STRING)
        or (word == "INTERVAL" and after in (TokenType.STRING, TokenType.NUMBER))
        or (word in _SPECIAL_CALLS and after == TokenType.L_PAREN)
        or (word == "FILTER" and previous == TokenType.R_PAREN)
        or (word == "WHERE" and before[-2:] == ["FILTER", "("])
    )
    if is_syntax:
        return
    token.token_type = TokenType.VAR
    if after == TokenType.L_PAREN:
        token.text = FUNCTION_PREFIX + token.text
